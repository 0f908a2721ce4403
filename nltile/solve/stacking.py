"""The data of a stack whose operator acts within each plane, for a model that sees the volume."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nltile.engine.recipe import Reader
from nltile.operators.fidelity import Fidelity
from nltile.operators.protocol import Operator, Solver
from nltile.tiling.box import Box


def slab_reader(read: Reader, slab: Box, plane: int) -> Reader:
    """Of one plane. It asks for the whole slab, which the reader keeps, so a chunk is decoded once."""
    return lambda name, box: read(name, box.at(slab.front, slab.shape[0]))[:, plane - slab.front]


def by_plane(images: np.ndarray) -> np.ndarray:
    return images.swapaxes(0, 1)


@dataclass(frozen=True)
class StackedOperator:
    planes: Sequence[Operator]
    domain: Box

    def forward(self, image: np.ndarray) -> np.ndarray:
        return np.stack([a.forward(plane) for a, plane in zip(self.planes, by_plane(image), strict=True)], 1)

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return np.stack([a.adjoint(plane) for a, plane in zip(self.planes, by_plane(data), strict=True)], 1)

    def solver(self, known: np.ndarray) -> Solver:
        raise NotImplementedError("Each plane's fidelity has its own.")

    def first_guess(self, data: np.ndarray) -> np.ndarray:
        return np.stack(
            [a.first_guess(plane) for a, plane in zip(self.planes, by_plane(data), strict=True)], 1
        )


@dataclass(frozen=True)
class StackedFidelity:
    planes: Sequence[Fidelity]

    def fit(self, image: np.ndarray, step: float) -> np.ndarray:
        return np.stack(
            [f.fit(plane, step) for f, plane in zip(self.planes, by_plane(image), strict=True)], 1
        )
