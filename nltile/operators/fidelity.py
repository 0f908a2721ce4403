"""How far an image is from explaining the data, and the step that brings it nearer."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from nltile.operators.blur import Blur, Wrapped
from nltile.operators.protocol import Operator, Solver

SMALLEST_RIDGE = 1e-5  # float32 cannot resolve a smaller one
ABSOLUTE_ITERATIONS = 4  # bounds the time of a call
# Under a blur they also find the data that are missing, so there are more, with longer steps.
WRAPPED_ITERATIONS = 5
WRAPPED_RELAXATION = 1.8  # 1.5 to 1.8 is usual (Boyd et al., 2011)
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
        self.forward: Callable[[np.ndarray], np.ndarray]
        self.solve: Solver
        if isinstance(operator, Blur):
            # Its solver would iterate on gaps and borders inside each iteration here, which can do both.
            wrapped = Wrapped(operator)
            data, known = wrapped.padded(data), wrapped.padded(known)
            self.forward, self.solve = wrapped.forward, wrapped.solve
            self.iterations, self.relaxation = WRAPPED_ITERATIONS, WRAPPED_RELAXATION
        else:
            self.forward, self.solve = operator.forward, operator.solver(known)
            self.iterations, self.relaxation = ABSOLUTE_ITERATIONS, 1.0
        self.data = data
        self.known = known
        self.scale = scale
        self.errors: np.ndarray | None = None
        self.multiplier = np.zeros_like(data)  # between -1 and 1, and zero where data are unknown

    def fit(self, image: np.ndarray, step: float) -> np.ndarray:
        residual = self.data - self.forward(image)
        width = np.float32(WIDTH * step**0.5)
        ridge = self.scale * float(width) / step
        if self.errors is None:
            self.errors = np.clip(residual, -width, width) * self.known - residual
        pull = width * self.multiplier
        for _ in range(self.iterations):
            change, leftover = self.solve(residual + self.errors - pull, ridge)
            total = self.errors + pull - np.float32(self.relaxation) * (leftover + pull)
            pull = np.clip(total, -width, width) * self.known
            self.errors = total - pull
        self.multiplier = pull / width
        return image + change
