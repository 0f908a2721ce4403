"""How far an image is from explaining the data, and the step that brings it nearer."""

from typing import Protocol

import numpy as np

from nltile.operators.protocol import Operator, Solver

SMALLEST_RIDGE = 1e-5  # float32 cannot resolve a smaller one
ABSOLUTE_ITERATIONS = 4  # bounds the time of a call
# Fitted by benchmarks/fit/operators.py.
WIDTH = 0.3  # of the split's threshold, relative to the root of the step; it sets how fast ADMM converges


class Fidelity(Protocol):
    def fit(self, image: np.ndarray, step: float) -> np.ndarray:
        """The z that minimises step × fidelity(z) + ½‖z - image‖²."""


class Squared:
    """‖A z - f‖² / 2σ², in the norm of the operator's solver."""

    def __init__(self, operator: Operator, data: np.ndarray, solve: Solver, sigma: float) -> None:
        self.operator = operator
        self.data = data
        self.sigma = sigma
        self.solve = solve

    def fit(self, image: np.ndarray, step: float) -> np.ndarray:
        ridge = max(self.sigma**2 / step, SMALLEST_RIDGE)
        return image + self.solve(self.data - self.operator.forward(image), ridge).change


class Absolute:
    """‖A z - f‖₁ / scale, over the known data.

    The step is a few iterations of ADMM on the split e = A z - f. They carry on from call to call.
    """

    def __init__(self, operator: Operator, data: np.ndarray, known: np.ndarray, scale: float) -> None:
        self.operator = operator
        self.data = data
        self.scale = scale
        self.solve = operator.solver(known)
        self.errors: np.ndarray | None = None
        self.multiplier = np.zeros_like(data)  # between -1 and 1

    def fit(self, image: np.ndarray, step: float) -> np.ndarray:
        residual = self.data - self.operator.forward(image)
        width = np.float32(WIDTH * step**0.5)
        ridge = self.scale * float(width) / step
        if self.errors is None:
            self.errors = -residual - np.clip(-residual, -width, width)
        for _ in range(ABSOLUTE_ITERATIONS):
            shift = self.errors - width * self.multiplier
            change, leftover = self.solve(residual + shift, ridge)
            total = self.errors - leftover
            self.multiplier = np.clip(total / width, -1, 1)
            self.errors = total - width * self.multiplier
        return image + change
