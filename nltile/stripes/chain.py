"""The most probable stripes, given their steps.

Each column x has a few coefficients c(x). They minimise

    Σₓ (c(x+1) − c(x))ᵀ G(x) (c(x+1) − c(x)) − 2 r(x)ᵀ (c(x+1) − c(x))  +  cᵀ P c,

where G and r are the normal equations of the steps, and P is the inverse of the stripes' covariance. The
steps leave the broad shapes open, and P gives those to the picture. All of it is one banded system.

A symmetric matrix is held as its diagonals: `m[d, i]` is the entry (i + d, i).
"""

import numpy as np
from scipy import fft, linalg

from nltile.kernels.banded import empty_bands, solved
from nltile.stripes.steps import TINY

ROUNDING = 4e-6  # on the diagonal, so that float32 keeps the system definite where steps are very sure
# Fitted by benchmarks/fit/stripes.py.
BROADEST = 0.27  # radians a pixel; below it the picture drowns the stripes, whose spectrum is taken as level


def precision(coefficients: np.ndarray, order: int, scale: float) -> np.ndarray:
    """P across the columns, for stripes with `scale` times the spectrum of these (any, column) ones.

    It is that of an autoregressive process, fitted by the Yule-Walker equations.
    """
    width = coefficients.shape[1]
    order = min(order, (width - 1) // 2)
    power = np.square(fft.dct(coefficients, norm="ortho")).mean(axis=0, dtype=np.float64)
    broad = max(int(BROADEST / np.pi * width), 1)
    power[:broad] = power[broad : 3 * broad].mean()
    power = scale * (power + 1e-4 * power.mean()) + TINY
    covariance = fft.irfft(np.r_[power, power[-1]])[: order + 1]
    taps = np.r_[1, -linalg.solve_toeplitz(covariance[:-1], covariance[1:]) if order else []]
    return autoregressive(taps / np.sqrt(np.sum(taps * covariance)), width)


def autoregressive(taps: np.ndarray, size: int) -> np.ndarray:
    """The exact inverse covariance of a stationary process that the taps turn into unit white noise."""
    order = len(taps) - 1
    diagonals = np.zeros((order + 1, size))
    for lag in range(order + 1):
        # Gohberg and Semencul's formula: the interior's sum, less the terms that the ends cut off.
        products = taps[: len(taps) - lag] * taps[lag:]
        diagonals[lag, : size - lag] = products.sum()
        for n in range(order - lag):
            lost = products[n + 1 :].sum()
            diagonals[lag, n] -= lost
            diagonals[lag, size - lag - 1 - n] -= lost
    return diagonals


class Chain:
    """The system. The caller writes P to `prior`, as (column, coefficient, diagonal)."""

    def __init__(self, width: int, count: int, order: int) -> None:
        self._bands = empty_bands(width * count, max(order, 1) * count + 2)
        self.prior = self._bands[: width * count].reshape(width, count, -1)

    def most_probable(self, normal: np.ndarray, right: np.ndarray) -> np.ndarray:
        """c as (coefficient, column), from G's two diagonals as (2, coefficient, pair) and from r."""
        matrix = self.prior
        width, count, _ = matrix.shape
        own, beside = normal[0].T, normal[1, :-1].T
        around = np.zeros((2, count, width))
        around[..., :-1] = normal
        around[..., 1:] += normal
        matrix[:, :, 0] = (matrix[:, :, 0] + around[0].T) * (1 + ROUNDING)
        matrix[:, :-1, 1] += around[1, :-1].T
        matrix[:-1, :, count] -= own
        matrix[:-1, :-1, count + 1] -= beside
        matrix[:-1, 1:, count - 1] -= beside
        pulls = -np.diff(right.T, axis=0, prepend=0, append=0)
        return solved(self._bands, pulls.ravel()).reshape(width, count).T
