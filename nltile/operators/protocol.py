"""What an operator offers. It is built for one tile's data, and maps (channel, y, x) float32 arrays."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from nltile.box import Box

Solver = Callable[[np.ndarray, float], np.ndarray]


class Operator(Protocol):
    @property
    def domain(self) -> Box:
        """The pixels that the data depend on. They may reach beyond the image's frame."""

    @property
    def norm(self) -> float:
        """A bound on the operator norm."""

    def forward(self, image: np.ndarray) -> np.ndarray: ...

    def adjoint(self, data: np.ndarray) -> np.ndarray: ...

    def solver(self, known: np.ndarray) -> Solver:
        """From r and μ, the w that is zero where data are unknown and has (A Aᵀ + μ) w = r elsewhere.

        A solver may stop short and carry on in its next call.
        """

    def first_guess(self, data: np.ndarray) -> np.ndarray:
        """A quick image over the domain, from data without gaps."""


def orthonormal_solver(known: np.ndarray) -> Solver:
    """For an operator with A Aᵀ = 1."""
    weights = known.astype(np.float32)
    return lambda residual, ridge: residual * weights * np.float32(1 / (1 + ridge))
