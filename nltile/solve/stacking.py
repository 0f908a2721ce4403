"""The data of a stack whose operator acts within each plane, for a model that sees the volume."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from nltile.engine.recipe import Reader
from nltile.operators.fidelity import Fidelity
from nltile.tiling.box import Box


def slab_reader(read: Reader, slab: Box, plane: int) -> Reader:
    """Of one plane. It asks for the whole slab, which the reader keeps, so a chunk is decoded once."""
    return lambda name, box: read(name, box.at(slab.front, slab.shape[0]))[:, plane - slab.front]


@dataclass(frozen=True)
class StackedOperator:
    """It only gives the residual. Guesses and steps towards the data are made plane by plane."""

    planes: Sequence[Callable[[np.ndarray], np.ndarray]]  # the `forward` of each
    domain: Box

    def forward(self, image: np.ndarray) -> np.ndarray:
        return np.stack([forward(image[:, z]) for z, forward in enumerate(self.planes)], 1)


@dataclass(frozen=True)
class StackedFidelity:
    planes: Sequence[Fidelity]

    def fit(self, image: np.ndarray, step: float) -> np.ndarray:
        return np.stack([plane.fit(image[:, z], step) for z, plane in enumerate(self.planes)], 1)
