"""Even out noise that grows with brightness, for a model that works behind an operator.

The Anscombe transform itself would not commute with a blur. Its tangent at the local brightness is linear,
so the data step keeps the true operator and only the model sees the rescaled image.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from nltile.kernels.planes import bell, smoothed
from nltile.noise.curve import Curve

# Fitted by benchmarks/fit/operators.py.
WIDTH = 3  # of the Gaussian that finds the local brightness, in pixels of the data


class Evener(Protocol):
    """Between an image and the one with even noise that a model sees."""

    def apply(self, image: np.ndarray) -> np.ndarray: ...

    def undo(self, image: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True)
class Equaliser:
    gain: np.ndarray
    offset: np.ndarray

    @staticmethod
    def around(guess: np.ndarray, curves: list[Curve], units: list[float], zoom: int) -> Equaliser:
        """`guess` is (brightness - centre) / unit, on a grid `zoom` times finer than the data."""
        means = smoothed(guess, bell(8 * zoom, WIDTH * zoom))
        gain = np.ones_like(means)
        offset = np.zeros_like(means)
        for channel, (mean, curve, unit) in enumerate(zip(means, curves, units, strict=True)):
            if curve.varies:
                # No part counts as quieter than is typical: an operator spreads the noise of the others.
                floored = curve.floored()
                gain[channel] = curve.sigma / floored.deviation(mean * unit)
                even = floored.stabilise(mean * (unit / curve.sigma)) * (curve.sigma / unit)
                offset[channel] = even - gain[channel] * mean
        return Equaliser(gain, offset)

    def apply(self, image: np.ndarray) -> np.ndarray:
        return image * self.gain + self.offset

    def undo(self, image: np.ndarray) -> np.ndarray:
        return (image - self.offset) / self.gain
