"""Nonlocal means.

A pair of pixels has one weight, so half of the search window serves both. Offsets are taken three at a
time, one below the other, because stores are the bottleneck and the three then share theirs.
"""

import numpy as np

from nltile.kernels.compiling import inner, kernel
from nltile.kernels.distances import STRIP_ROWS, Planes, strip_distances
from nltile.kernels.simd import LANES, Vector, fma, load, maximum, minimum, splat, splat_at, store

STRIP = STRIP_ROWS * LANES


@inner
def _add(total: np.ndarray, at: int, value: Vector) -> None:
    store(total, at, load(total, at) + value)


@inner
def _weigh(strips: np.ndarray, at: int, closeness: Vector, slope: Vector, intercept: Vector) -> Vector:
    """Replace a distance with its weight."""
    base = minimum(maximum(fma(load(strips, at), slope, intercept), splat(0)), splat(1)) * closeness
    square = base * base
    store(strips, at, square * square)
    return square * square


@inner
def _add_weights(
    strips: np.ndarray,
    rows: int,
    closeness: np.ndarray,
    slope: Vector,
    intercept: Vector,
    at: int,
    offset: int,
    total: np.ndarray,
) -> None:
    stride = total.shape[1]
    c0, c1, c2 = splat_at(closeness, 0), splat_at(closeness, 1), splat_at(closeness, 2)
    due = later = splat(0)  # owed to the neighbours' next two rows
    for y in range(0, rows * LANES, LANES):
        w0 = _weigh(strips, y, c0, slope, intercept)
        w1 = _weigh(strips, y + STRIP, c1, slope, intercept)
        w2 = _weigh(strips, y + 2 * STRIP, c2, slope, intercept)
        _add(total, at, w0 + w1 + w2)
        _add(total, at + offset, due + w0)
        due, later = later + w1, w2
        at += stride
    _add(total, at + offset, due)
    _add(total, at + offset + stride, later)


@inner
def _add_values(
    strips: np.ndarray, rows: int, image: np.ndarray, at: int, offset: int, total: np.ndarray
) -> None:
    stride = total.shape[1]
    v0, v1 = load(image, at + offset), load(image, at + offset + stride)
    due = later = splat(0)
    for y in range(0, rows * LANES, LANES):
        w0, w1, w2 = load(strips, y), load(strips, y + STRIP), load(strips, y + 2 * STRIP)
        own, v2 = load(image, at), load(image, at + offset + 2 * stride)
        store(total, at, fma(w0, v0, fma(w1, v1, fma(w2, v2, load(total, at)))))
        _add(total, at + offset, fma(w0, own, due))
        due, later = fma(w1, own, later), w2 * own
        v0, v1 = v1, v2
        at += stride
    _add(total, at + offset, due)
    _add(total, at + offset + stride, later)


@kernel
def add_neighbours(
    guide: Planes,
    image: Planes,
    row_edges: np.ndarray,
    columns: tuple[int, int],
    offsets: np.ndarray,
    closeness: np.ndarray,
    taps: tuple[float, ...],
    expected: float,
    width: float,
    work: tuple[np.ndarray, np.ndarray],
    totals: Planes,
    weights: np.ndarray,
) -> None:
    """Add each pixel of a region to its neighbours in `totals`, and its neighbours to it.

    Each of `offsets` stands for itself and the two below it, which have a row of `closeness`. The weight is
    (closeness × clip(1 - (distance - expected) / width, 0, 1))⁴, and `weights` collects it.
    """
    carry, strips = work
    stride = weights.shape[1]
    slope, intercept = splat(-1 / width), splat(1 + expected / width)
    for band in range(len(row_edges) - 1):
        rows = row_edges[band + 1] - row_edges[band]
        for left in range(columns[0] - LANES, columns[1], LANES):
            corner = row_edges[band] * stride + left
            for n in range(len(offsets)):
                offset = offsets[n, 0] * stride + offsets[n, 1]
                for m in range(3):
                    strip_distances(guide, corner, offset + m * stride, rows, taps, carry[n, m], strips[m])
                if left >= columns[0]:
                    _add_weights(strips, rows, closeness[n], slope, intercept, corner, offset, weights)
                    for channel in range(len(image)):
                        _add_values(strips, rows, image[channel], corner, offset, totals[channel])
