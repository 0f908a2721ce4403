"""A channel's noise as deconvolution takes it: counts of photons over a camera's offset."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nltile.noise.curve import Curve

LEAST_VARIANCE = 0.02  # of the typical one; at a variance of zero, a voxel could never brighten again


@dataclass(frozen=True)
class Photons:
    """In working units, about the typical brightness: variance = max(1 + gain × value, least) σ²."""

    gain: float
    least: float
    zero: float  # no result is darker; minus infinity where values are not amounts of light
    background: float  # nor darker than this, unless the data are

    @staticmethod
    def of(curve: Curve, unit: float, brightest: float, zero: float, background: float) -> Photons:
        """Brightnesses are in the image's units. A bent curve becomes its chord up to the brightest."""
        gain = 0.0
        if curve.varies and brightest > curve.centre:
            ratio = float(curve.deviation(brightest) / curve.deviation(curve.centre)) ** 2
            gain = max(ratio - 1, 0) / (brightest - curve.centre)
        darkest = max(background, curve.centre - 1 / gain) if gain else curve.centre
        least = max(1 + gain * (min(darkest, curve.centre) - curve.centre), LEAST_VARIANCE)
        least = max(least, (curve.least / curve.sigma) ** 2) if curve.sigma else least
        return Photons(gain * unit, min(least, 1), *((x - curve.centre) / unit for x in (zero, background)))

    def evened(self, values: np.ndarray) -> np.ndarray:
        """With a noise of σ at any brightness: a root, and straight where the variance is least."""
        if not self.gain:
            return values
        curved = np.maximum(values, (self.least - 1) / self.gain)
        return 2 * curved / (np.sqrt(1 + self.gain * curved) + 1) + (values - curved) / self.least**0.5

    def restored(self, even: np.ndarray) -> np.ndarray:
        if not self.gain:
            return even
        curved = np.maximum(even, 2 * (self.least**0.5 - 1) / self.gain)
        return curved * (1 + self.gain / 4 * curved) + (even - curved) * self.least**0.5


@dataclass(frozen=True)
class Evening:
    """Those of a family's channels, for its model."""

    channels: Sequence[Photons]

    def apply(self, image: np.ndarray) -> np.ndarray:
        return np.stack([own.evened(part) for own, part in zip(self.channels, image, strict=True)])

    def undo(self, image: np.ndarray) -> np.ndarray:
        return np.stack([own.restored(part) for own, part in zip(self.channels, image, strict=True)])
