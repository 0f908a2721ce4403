"""A channel's noise as deconvolution takes it: counts of photons over a camera's offset."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

LEAST_VARIANCE = 0.005  # of the typical one; at a variance of zero, a voxel could never brighten again


@dataclass(frozen=True)
class Photons:
    """In working units, about the typical brightness: variance = (base + gain × value) σ²."""

    base: float
    gain: float

    @property
    def lowest(self) -> float:
        """No value may be under this."""
        return (LEAST_VARIANCE - self.base) / self.gain if self.gain else -math.inf

    def evened(self, values: np.ndarray) -> np.ndarray:
        """With a noise of σ at any brightness: Anscombe's root, in a form that holds for a small gain."""
        if not self.gain:
            return values
        values = np.maximum(values, self.lowest)
        return 2 * values / (np.sqrt(self.base + self.gain * values) + self.base**0.5)

    def restored(self, even: np.ndarray) -> np.ndarray:
        if not self.gain:
            return even
        even = np.maximum(even, 2 * (LEAST_VARIANCE**0.5 - self.base**0.5) / self.gain)
        return even * (self.base**0.5 + self.gain / 4 * even)


@dataclass(frozen=True)
class Roots:
    """Those of a family's channels, for its model."""

    channels: Sequence[Photons]

    def apply(self, image: np.ndarray) -> np.ndarray:
        return np.stack([own.evened(part) for own, part in zip(self.channels, image, strict=True)])

    def undo(self, image: np.ndarray) -> np.ndarray:
        return np.stack([own.restored(part) for own, part in zip(self.channels, image, strict=True)])
