"""Impulse noise: pixels replaced by black, white or any value."""

from collections.abc import Callable

import numpy as np

from nltile.kernels.medians import median

MOST_ITERATIONS = 4  # bounds the time, and how far the guide reaches
PERCENTILES = (0.5, 99.5)  # the range, without a few hot pixels

# Fitted by benchmarks/fit/noise.py.
FAR = 0.125  # of the range, from the median
FEW, SOME, MANY = 0.15, 0.35, 0.55  # shares of impulses from which the median's window grows


def median_size(share: float) -> int:
    """A window in which that share of impulses is very unlikely to be a majority."""
    return 3 if share < FEW else 5 if share < SOME else 7 if share < MANY else 9


def impulse_share(windows: list[np.ndarray]) -> float:
    """From (channel, y, x) windows: the pixels that are far from their median, for the image's range."""
    extent = np.ptp(np.percentile(np.concatenate([window.ravel() for window in windows]), PERCENTILES))
    return float(np.mean([np.mean(np.abs(window - median(window, 5)) > FAR * extent) for window in windows]))


def iterated_median(
    data: np.ndarray, blur: Callable[[np.ndarray], np.ndarray], size: int, iterations: int
) -> np.ndarray:
    """Jung et al.'s guide: median-filter the data plus the residuals so far, which also undoes some blur."""
    residuals = np.zeros_like(data)
    guide = median(data, size)
    for _ in range(iterations - 1):
        residuals += data - blur(guide)
        guide = median(data + residuals, size)
    return guide


def best_iterations(windows: list[np.ndarray], blur: Callable[[np.ndarray], np.ndarray], size: int) -> int:
    """Where the absolute residual is least. Decided on a sample, so that all tiles stop together."""
    residuals = [
        sum(np.abs(window - blur(iterated_median(window, blur, size, count))).sum() for window in windows)
        for count in range(1, MOST_ITERATIONS + 1)
    ]
    return int(np.argmin(residuals)) + 1
