"""Some pixels observed as they are, and the rest not at all."""

from dataclasses import dataclass

import numpy as np

from nltile.operators.protocol import Solver, orthonormal_solver
from nltile.tiling.box import Box


@dataclass(frozen=True)
class Mask:
    domain: Box
    known: np.ndarray

    def forward(self, image: np.ndarray) -> np.ndarray:
        return image * self.known

    adjoint = forward

    def solver(self, known: np.ndarray) -> Solver:
        return orthonormal_solver(self, known & self.known)

    def first_guess(self, data: np.ndarray) -> np.ndarray:
        return data
