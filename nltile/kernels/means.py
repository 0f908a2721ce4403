"""Nonlocal means.

A pair of pixels has one weight, so half of the search window serves both. Offsets are taken seven at a
time, one below the other, so that the seven share their loads and stores.
"""

import numpy as np

from nltile.kernels.compiling import inner, kernel
from nltile.kernels.distances import STRIP_ROWS, Comparison, Planes, strip_distances
from nltile.kernels.simd import LANES, Vector, fma, load, minimum, splat, store

TOGETHER = 7
STRIP = STRIP_ROWS * LANES


@inner
def _add(total: np.ndarray, at: int, value: Vector) -> None:
    store(total, at, load(total, at) + value)


@inner
def _weight(strips: np.ndarray, number: int, at: int) -> Vector:
    base = minimum(load(strips, number * STRIP + at), splat(0))
    square = base * base
    return square * square


@inner
def _exchange(
    strips: np.ndarray,
    rows: int,
    image: np.ndarray,
    at: int,
    to: int,
    totals: np.ndarray,
    weights: np.ndarray,
    weigh: bool,
) -> None:
    """Add the strip at `at` to the seven from `to` down, and them to it; their weights too if `weigh`."""
    stride = image.shape[1]
    v0, v1, v2 = load(image, to), load(image, to + stride), load(image, to + 2 * stride)
    v3, v4, v5 = load(image, to + 3 * stride), load(image, to + 4 * stride), load(image, to + 5 * stride)
    # The values and weights owed to the neighbours' next six rows.
    t0 = t1 = t2 = t3 = t4 = t5 = s0 = s1 = s2 = s3 = s4 = s5 = splat(0)
    for y in range(0, rows * LANES, LANES):
        w0, w1, w2 = _weight(strips, 0, y), _weight(strips, 1, y), _weight(strips, 2, y)
        w3, w4, w5 = _weight(strips, 3, y), _weight(strips, 4, y), _weight(strips, 5, y)
        w6 = _weight(strips, 6, y)
        own = load(image, at)
        v6 = load(image, to + 6 * stride)
        first = fma(w0, v0, fma(w1, v1, fma(w2, v2, load(totals, at))))
        store(totals, at, first + fma(w3, v3, fma(w4, v4, fma(w5, v5, w6 * v6))))
        _add(totals, to, fma(w0, own, t0))
        t0, t1, t2 = fma(w1, own, t1), fma(w2, own, t2), fma(w3, own, t3)
        t3, t4, t5 = fma(w4, own, t4), fma(w5, own, t5), w6 * own
        v0, v1, v2, v3, v4, v5 = v1, v2, v3, v4, v5, v6
        if weigh:
            _add(weights, at, (w0 + w1 + w2) + (w3 + w4) + (w5 + w6))
            _add(weights, to, w0 + s0)
            s0, s1, s2, s3, s4, s5 = w1 + s1, w2 + s2, w3 + s3, w4 + s4, w5 + s5, w6
        at, to = at + stride, to + stride
    for value, weight in ((t0, s0), (t1, s1), (t2, s2), (t3, s3), (t4, s4), (t5, s5)):
        _add(totals, to, value)
        if weigh:
            _add(weights, to, weight)
        to += stride


@kernel
def add_neighbours(
    patches: Comparison,
    image: Planes,
    row_edges: np.ndarray,
    columns: tuple[int, int],
    offsets: np.ndarray,
    handicaps: np.ndarray,
    work: tuple[np.ndarray, np.ndarray],
    totals: Planes,
    weights: np.ndarray,
) -> None:
    """Add each pixel of a region to its neighbours in `totals`, and its neighbours to it.

    Each of `offsets` stands for itself and the six below it, which have a row of `handicaps`. The weight is
    max(1 - distance - handicap, 0)⁴, and `weights` collects it.
    """
    carry, strips = work
    stride = weights.shape[1]
    for band in range(len(row_edges) - 1):
        top, rows = row_edges[band], row_edges[band + 1] - row_edges[band]
        for left in range(columns[0] - LANES, columns[1], LANES):
            for n in range(len(offsets)):
                dy, dx = offsets[n, 0], offsets[n, 1]
                for m in range(TOGETHER):
                    handicap = handicaps[n, m] - 1
                    strip_distances(patches, top, left, rows, dy + m, dx, handicap, carry[n, m], strips[m])
                if left >= columns[0]:
                    at, to = top * stride + left, (top + dy) * stride + left + dx
                    _exchange(strips, rows, image[0], at, to, totals[0], weights, True)
                    for channel in range(1, len(image)):
                        _exchange(strips, rows, image[channel], at, to, totals[channel], weights, False)
