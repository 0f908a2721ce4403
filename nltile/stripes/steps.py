"""The steps from each column to the next. Where the picture is flat, they are the stripes' own."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from nltile.stripes.bands import in_bands, known_mean, known_quantile

ROWS = 4  # of a band
TINY = 1e-12  # a variance, in planes whose range is about 1
# Fitted by benchmarks/fit/stripes.py.
SPREAD = 0.05  # how much a step's variance within its band counts, beside its squared misfit
NOISE_REACH = 4.0  # up to so many times the variance of the flattest bands, a misfit is mostly noise
NOISE_COST = 0.4  # a step's error, in variance over misfit: noise averages out along a stripe
PICTURE_COST = 8.0  # and the picture's edges do not
FLOOR = 0.01  # no step is surer than this share of the stripes' variance


@dataclass(frozen=True)
class Steps:
    """As (band, pair of columns). Missing steps are zero, and get no weight."""

    mean: np.ndarray
    variance: np.ndarray
    known: np.ndarray
    level: np.ndarray  # (band, column): the brightness, with NaN
    noise: float  # the variance in flat bands

    @staticmethod
    def of(plane: np.ndarray) -> "Steps":
        if short := -len(plane) % ROWS:
            plane = np.pad(plane, [(0, short), (0, 0)], "symmetric")
        bands = in_bands(plane, ROWS)
        steps = np.diff(bands)
        mean = known_mean(steps)
        steps -= mean[:, None]
        variance = known_mean(np.square(steps, out=steps))
        noise = np.nan_to_num(known_quantile(variance[::2, ::3].ravel(), 0.25))
        known = mean == mean
        return Steps(np.where(known, mean, 0), np.where(known, variance, 0), known, known_mean(bands), noise)

    def weights(self, fitted: np.ndarray, size: float, number: int) -> np.ndarray:
        """One over each step's variance, given the stripes' steps so far and their σ.

        The floor sinks from pass to pass, so that a poor start is not taken for the truth.
        """
        floor = size**2 * max(FLOOR, 0.1 * 0.3**number) + TINY
        misfit = SPREAD * self.variance + np.square(self.mean - fitted.astype(np.float32)) * self.known
        for axis in (0, 1):
            misfit = ndimage.correlate1d(misfit, [0.2, 0.6, 0.2], axis)
        misfit += floor
        is_picture = misfit / (misfit + (NOISE_REACH * self.noise + floor))
        return self.known / (misfit * (NOISE_COST + PICTURE_COST * is_picture))
