"""The most probable stripes, given their steps.

Each column x has a few coefficients c(x). They minimise

    Σₓ (c(x+1) − c(x))ᵀ G(x) (c(x+1) − c(x)) − 2 r(x)ᵀ (c(x+1) − c(x))  +  cᵀ P c,

where G and r are the normal equations of the steps, and P is the inverse of the stripes' covariance. The
steps leave the broad shapes open, and P gives those to the picture. All of it is one banded system.

A symmetric matrix is held as its diagonals: `m[d, i]` is the entry (i + d, i).
"""

import numpy as np
from scipy import fft, linalg

from nltile.stripes.steps import TINY

# Fitted by benchmarks/fit/stripes.py.
BROADEST = 0.22  # radians a pixel; below it the picture drowns the stripes, whose spectrum is taken as level
GENEROSITY = 3.0  # early passes allow this much more variance, or each would shrink the next one's prior


def precision(coefficients: np.ndarray, order: int, scale: float) -> np.ndarray:
    """P across the columns, for stripes with `scale` times the spectrum of these (any, column) ones.

    It is that of an autoregressive process, fitted by the Yule-Walker equations.
    """
    width = coefficients.shape[1]
    order = min(order, (width - 1) // 2)
    power = np.square(fft.dct(coefficients, norm="ortho")).mean(axis=0)
    broad = max(int(BROADEST / np.pi * width), 1)
    power[:broad] = power[broad : 3 * broad].mean()
    power = scale * (power + 1e-4 * power.mean()) + TINY
    covariance = (np.cos(np.outer(np.arange(order + 1), np.arange(width) * np.pi / width)) * power).mean(1)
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


def most_probable(normal: np.ndarray, right: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """c as (coefficient, column).

    `normal` is the two diagonals of G, as (2, coefficient, pair), and `right` is r, as (coefficient, pair).
    `prior` is (column, coefficient, diagonal), with at least two more diagonals than coefficients; it is
    overwritten.
    """
    width, count, _ = prior.shape
    own, beside = normal[0].T, normal[1, :-1].T
    for ends in (prior[:-1], prior[1:]):
        ends[:, :, 0] += own
        ends[:, :-1, 1] += beside
    prior[:-1, :, count] -= own
    prior[:-1, :-1, count + 1] -= beside
    prior[:-1, 1:, count - 1] -= beside
    prior[:, :, 0] *= 1 + 1e-12  # against rounding, where steps are far surer than the prior
    pulls = -np.diff(right.T.astype(np.float64), axis=0, prepend=0, append=0)
    diagonals = prior.reshape(width * count, -1).T
    solved = linalg.solveh_banded(diagonals, pulls.ravel(), overwrite_ab=True, lower=True, check_finite=False)
    return np.asarray(solved.reshape(width, count).T)
