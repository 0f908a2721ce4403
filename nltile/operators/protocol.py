"""What an operator offers. It is built for one tile's data, and maps (channel, y, x) float32 arrays."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from nltile.tiling.box import Box


class Step(NamedTuple):
    change: np.ndarray  # d, in the image
    leftover: np.ndarray  # r - A d, and zero where data are unknown


Solver = Callable[[np.ndarray, float], Step]


class Operator(Protocol):
    @property
    def domain(self) -> Box:
        """The pixels that the data depend on. They may reach beyond the image's frame."""

    def forward(self, image: np.ndarray) -> np.ndarray: ...

    def adjoint(self, data: np.ndarray) -> np.ndarray: ...

    def solver(self, known: np.ndarray) -> Solver:
        """From r and μ, the d that minimises ‖A d - r‖² + μ ‖d‖² over the known data.

        A solver may stop short and carry on in its next call.
        """

    def first_guess(self, data: np.ndarray) -> np.ndarray:
        """A quick image over the domain, from data without gaps."""


def dual_solver(
    adjoint: Callable[[np.ndarray], np.ndarray], pull: Callable[[np.ndarray, float], np.ndarray]
) -> Solver:
    """From a function that solves (A Aᵀ + μ) w = r, with w zero where data are unknown."""

    def solve(residual: np.ndarray, ridge: float) -> Step:
        w = pull(residual, ridge)
        return Step(adjoint(w), w * np.float32(ridge))

    return solve


def orthonormal_solver(operator: Operator, known: np.ndarray) -> Solver:
    """For an operator with A Aᵀ = 1."""
    weights = known.astype(np.float32)
    return dual_solver(
        operator.adjoint, lambda residual, ridge: residual * weights * np.float32(1 / (1 + ridge))
    )
