"""The data of a stack whose operator acts within each plane, for a model that sees the volume."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nltile.engine.recipe import Reader
from nltile.operators.fidelity import Fidelity
from nltile.operators.protocol import Operator, Solver, Step
from nltile.tiling.box import Box


def slab_reader(read: Reader, slab: Box, plane: int) -> Reader:
    """Of one plane. It asks for the whole slab, which the reader keeps, so a chunk is decoded once."""
    return lambda name, box: read(name, box.at(slab.front, slab.shape[0]))[:, plane - slab.front]


def _each(functions: Iterable[Callable[..., Any]], images: np.ndarray, *others: float) -> list[Any]:
    """What each function gives for its own plane."""
    return [
        function(plane, *others) for function, plane in zip(functions, images.swapaxes(0, 1), strict=True)
    ]


@dataclass(frozen=True)
class StackedOperator:
    planes: Sequence[Operator]
    domain: Box

    def forward(self, image: np.ndarray) -> np.ndarray:
        return np.stack(_each((plane.forward for plane in self.planes), image), 1)

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return np.stack(_each((plane.adjoint for plane in self.planes), data), 1)

    def solver(self, known: np.ndarray) -> Solver:
        solvers = _each((plane.solver for plane in self.planes), known)

        def solve(residual: np.ndarray, ridge: float) -> Step:
            changes, leftovers = zip(*_each(solvers, residual, ridge), strict=True)
            return Step(np.stack(changes, 1), np.stack(leftovers, 1))

        return solve

    def first_guess(self, data: np.ndarray) -> np.ndarray:
        return np.stack(_each((plane.first_guess for plane in self.planes), data), 1)


@dataclass(frozen=True)
class StackedFidelity:
    planes: Sequence[Fidelity]

    def fit(self, image: np.ndarray, step: float) -> np.ndarray:
        return np.stack(_each((plane.fit for plane in self.planes), image, step), 1)
