"""Symmetric, positive definite banded systems. On narrow bands LAPACK takes twice as long."""

import numpy as np

from nltile.kernels.compiling import kernel
from nltile.kernels.simd import LANES, buffer, fma, load, splat, store, whole_vectors


def empty_bands(size: int, diagonals: int) -> np.ndarray:
    """For a matrix whose entry (i + d, i) goes to [i, d]. It has spare rows and columns, which stay zero."""
    return buffer(size + diagonals, whole_vectors(diagonals + LANES - 1))


def solved(bands: np.ndarray, right: np.ndarray) -> np.ndarray:
    """By L D Lᵀ, which overwrites the bands."""
    values = np.zeros(len(bands), np.float32)
    values[: len(right)] = right
    _solve(bands, len(right), values)
    return values[: len(right)]


@kernel
def _solve(bands: np.ndarray, size: int, values: np.ndarray) -> None:
    stride = bands.shape[1]
    diagonals = len(bands) - size
    for row in range(size):
        inverse = np.float32(-1) / bands[row, 0]
        for below in range(1, diagonals):
            factor = bands[row, below] * inverse
            values[row + below] += factor * values[row]
            for lane in range(0, diagonals - below, LANES):
                at = (row + below) * stride + lane
                store(
                    bands, at, fma(splat(factor), load(bands, row * stride + below + lane), load(bands, at))
                )
    for row in range(size - 1, -1, -1):
        total = values[row]
        for below in range(diagonals - 1, 0, -1):
            total -= bands[row, below] * values[row + below]
        values[row] = total / bands[row, 0]
