"""Recipes that work plane by plane. Their arrays are (channel, y, x), and their boxes lie at z = 0."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from nltile.engine.recipe import Reader, Recipe, Reduction
from nltile.models.protocol import Sums, Tuning
from nltile.tiling.box import Box
from nltile.tiling.frame import Frame


def plane_reader(read: Reader, plane: int) -> Reader:
    return lambda name, box: read(name, box.at(plane))[:, 0]


class Planar(Recipe):
    @property
    def unit(self) -> float:
        """The level that the model takes for its noise, in the image's units."""
        return 0.0

    @abstractmethod
    def restore_plane(self, read: Reader, frame: Frame, number: int) -> tuple[np.ndarray, Sums]: ...

    def finish_plane(self, read: Reader, estimate: np.ndarray, box: Box) -> np.ndarray:
        return estimate

    def restore(self, read: Reader, frame: Frame, number: int) -> tuple[np.ndarray, Sums]:
        piece, sums = self.restore_plane(plane_reader(read, frame.core.front), frame.flattened(), number)
        return piece[:, None], sums

    def finish(self, read: Reader, estimate: np.ndarray, box: Box) -> np.ndarray:
        return self.finish_plane(plane_reader(read, box.front), estimate[:, 0], box.at(0))[:, None]


class Stackable(Planar):
    """With a halo in z, its two methods get volumes as they are: (channel, z, y, x), in true boxes."""

    def restore(self, read: Reader, frame: Frame, number: int) -> tuple[np.ndarray, Sums]:
        return (self.restore_plane if self.halo.z else super().restore)(read, frame, number)

    def finish(self, read: Reader, estimate: np.ndarray, box: Box) -> np.ndarray:
        return (self.finish_plane if self.halo.z else super().finish)(read, estimate, box)


def residuals(number: int) -> list[Reduction]:
    """The whole image's residual in the round before this one, from which λ and h follow."""
    return [Reduction(f"residual-{number}")] if number else []


def tuned(tune: Callable[[Tuning | None, Sums], Tuning], read: Reader, number: int) -> Tuning:
    """A round's parameters, from the residuals of all rounds before it."""
    tuning = tune(None, ())
    for earlier in range(1, number + 1):
        tuning = tune(tuning, tuple(read(f"residual-{earlier}", Box.of((1, 1))).ravel().tolist()))
    return tuning
