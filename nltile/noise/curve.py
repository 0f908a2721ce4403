"""How the noise's variance changes with brightness, and the transform that makes it constant."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from nltile.kernels.planes import Polyline

KNOTS = 30  # of the piecewise linear transform that evens a bend out
SMALLEST_ROOT = 1.5**0.5  # the transform of a count of zero


@dataclass(frozen=True)
class Curve:
    """A line, as photon noise makes it, times a bend, as tone curves, film and clipping make it.

    On the line, variance = sigma² + gain × (brightness - centre), but never under least². The bend pairs
    rising brightnesses with factors on the deviation, and is level beyond its ends.
    """

    sigma: float
    centre: float = 0.0
    gain: float = 0.0
    least: float = 0.0
    bend: list[list[float]] = field(default_factory=list)

    @property
    def varies(self) -> bool:
        return bool(self.gain or self.bend)

    def scaled(self, factor: float) -> Curve:
        factor = float(factor)
        return replace(self, sigma=self.sigma * factor, gain=self.gain * factor**2, least=self.least * factor)

    def floored(self) -> Curve:
        """About a centre of zero, and nowhere quieter than there."""
        bend = [[brightness - self.centre, max(factor, 1)] for brightness, factor in self.bend]
        return Curve(self.sigma, 0, self.gain, self.sigma, bend)

    def deviation(self, brightness: float | np.ndarray) -> np.ndarray:
        variance = self.sigma**2 + self.gain * (np.asarray(brightness) - self.centre)
        line = np.sqrt(np.maximum(variance, self.least**2))
        return line * np.interp(brightness, *np.transpose(self.bend)) if self.bend else line

    def stabilise(self, values: np.ndarray) -> np.ndarray:
        """From (brightness - centre) / sigma to values whose noise has unit variance."""
        values = self._anscombe(values)
        return self._bending(values) if self.bend else values

    def evened(self, brightness: np.ndarray) -> np.ndarray:
        """The same from the image's own values."""
        return self.stabilise((brightness - self.centre) / (self.sigma or 1)).astype(np.float64, copy=False)

    def restore(self, means: np.ndarray) -> np.ndarray:
        """The inverse for means of stabilised values, which lie about 1 to either side of them."""
        return self._unbiased_inverse(self._unbending(means) if self.bend else means)

    @cached_property
    def _bending(self) -> Polyline:
        return Polyline(*self._knots)

    @cached_property
    def _unbending(self) -> Polyline:
        knots, images = self._knots
        at = np.sort([*images, *(images[0] - [1, 2]), *(images[-1] + [1, 2])])
        back = Polyline(images, knots)
        return Polyline(at, (back(at - 1) + back(at + 1)) / 2)

    @cached_property
    def _knots(self) -> tuple[np.ndarray, np.ndarray]:
        """Values after the line's transform, and the integral of 1 / factor up to each."""
        brightness, factors = np.transpose(self.bend)
        own = self._anscombe((brightness - self.centre) / self.sigma)
        between = np.interp(np.linspace(0, len(own) - 1, KNOTS), np.arange(len(own)), own)
        knots = np.unique([own[0] - 1, *between, own[-1] + 1])
        steps = np.diff(knots) / np.interp((knots[1:] + knots[:-1]) / 2, own, factors)
        images = np.cumsum([0, *steps])
        return knots, images - np.interp(0, knots, images)

    def _anscombe(self, values: np.ndarray) -> np.ndarray:
        """The generalised transform; straight beyond the floor."""
        if not self.gain:
            return values
        gain, middle, floor = self._relative()
        knee = (floor**2 - middle**2) / gain
        curved = np.maximum(values, knee) if gain > 0 else np.minimum(values, knee)
        root = np.sqrt(np.maximum(middle**2 + gain * curved, 0))
        return 2 * curved / (root + middle) + (values - curved) / floor

    def _unbiased_inverse(self, means: np.ndarray) -> np.ndarray:
        """After Mäkitalo and Foi, IEEE TIP 2013."""
        if not self.gain:
            return means
        gain, middle, floor = self._relative()
        knee = 2 * (floor - middle) / gain
        curved = np.maximum(means, knee) if gain > 0 else np.minimum(means, knee)
        d = abs(gain) / (2 * middle + gain * curved)  # 1 / the plain Anscombe transform
        bias = 0.25 + d * (SMALLEST_ROOT / 4 + d * (-11 / 8 + d * 5 / 8 * SMALLEST_ROOT))
        return curved * (middle + gain / 4 * curved) + (means - curved) * floor + gain * bias

    def _relative(self) -> tuple[float, float, float]:
        gain = self.gain / self.sigma
        return gain, (1 + 3 / 8 * gain**2) ** 0.5, ((self.least / self.sigma) ** 2 + 3 / 8 * gain**2) ** 0.5
