"""Patch distances between every pixel of a strip and its neighbour at one offset.

Channels and taps come as tuples, so the compiler knows their number and unrolls the loops over them.
"""

import numpy as np

from nltile.kernels.compiling import inner
from nltile.kernels.simd import LANES, Vector, fma, load, slide, splat_each, store

# A strip is one vector wide. At this height, it and its search window stay in the first-level cache.
STRIP_ROWS = 16

Planes = tuple[np.ndarray, ...]


@inner
def _squared_difference(guide: Planes, at: int, offset: int) -> Vector:
    difference = load(guide[0], at) - load(guide[0], at + offset)
    total = difference * difference
    for channel in range(1, len(guide)):
        difference = load(guide[channel], at) - load(guide[channel], at + offset)
        total = fma(difference, difference, total)
    return total


@inner
def _weighted(values: tuple, taps: tuple) -> Vector:
    """The taps are symmetric, so opposite values share a multiplication."""
    radius = len(taps) // 2
    total = values[radius] * taps[radius]
    for n in range(radius):
        total = fma(values[n] + values[2 * radius - n], taps[n], total)
    return total


@inner
def strip_distances(
    guide: Planes,
    corner: int,
    offset: int,
    rows: int,
    taps: tuple[float, ...],
    carry: np.ndarray,
    out: np.ndarray,
) -> None:
    """Squared differences over all channels, weighted by `taps` along y and x, into `out` (rows, 16).

    Strips are visited from left to right: `carry` brings the column sums of the one before, so the first
    strip's result is not valid. Direct sums, unlike running ones, do not depend on where a tile starts
    and cannot be ruined by one very bright pixel.
    """
    stride, radius = guide[0].shape[1], len(taps) // 2
    window = weights = splat_each(taps)
    at = corner - radius * stride + radius
    for _ in range(2 * radius):
        window = window[1:] + (_squared_difference(guide, at, offset),)  # noqa: RUF005 (Numba needs the sum)
        at += stride
    for y in range(0, rows * LANES, LANES):
        window = window[1:] + (_squared_difference(guide, at, offset),)  # noqa: RUF005
        at += stride
        columns = _weighted(window, weights)
        store(out, y, _weighted(slide(load(carry, y), columns, taps), weights))
        store(carry, y, columns)
