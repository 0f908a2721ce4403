"""Nonlocal means.

A pair of pixels has one weight, so half of the search window serves both. Offsets are taken seven at a
time, one below the other, so that the seven share their loads and stores.
"""

import numpy as np

from nltile.kernels.compiling import inner, kernel
from nltile.kernels.distances import STRIP_ROWS, Comparison, Planes, strip_distances
from nltile.kernels.simd import LANES, REGISTER, WIDE, Vector, fma, load, minimum, splat, store_register

TOGETHER = 7
STRIP = STRIP_ROWS * LANES


@inner
def _add(total: np.ndarray, at: int, value: Vector) -> None:
    store_register(total, at, load(total, at) + value)


@inner
def _weight(strips: np.ndarray, number: int, at: int) -> Vector:
    base = minimum(load(strips, number * STRIP + at), splat(-0.0))  # against +0, LLVM takes two instructions
    square = base * base
    return square * square


@inner
def _column(image: np.ndarray, at: int) -> tuple:
    stride = image.shape[1]
    return (
        load(image, at),
        load(image, at + stride),
        load(image, at + 2 * stride),
        load(image, at + 3 * stride),
        load(image, at + 4 * stride),
        load(image, at + 5 * stride),
        load(image, at + 6 * stride),
    )


@inner
def _meet(mine: tuple, theirs: tuple, weight: Vector, own: Vector, other: Vector) -> tuple:
    """Each of two pixels' sums of values and of weights, with the other pixel added."""
    return (fma(weight, other, mine[0]), mine[1] + weight), (fma(weight, own, theirs[0]), theirs[1] + weight)


@inner
def _settle(sums: tuple, at: int, totals: np.ndarray, weights: np.ndarray, weigh: bool) -> None:
    _add(totals, at, sums[0])
    if weigh:
        _add(weights, at, sums[1])


@inner
def _exchange(
    strips: np.ndarray,
    lane: int,
    rows: int,
    image: np.ndarray,
    at: int,
    to: int,
    totals: np.ndarray,
    weights: np.ndarray,
    weigh: bool,
) -> None:
    """Add the strip at `at` to the seven from `to` down, and them to it; their weights too if `weigh`.

    It takes one register's width, from `lane` on.
    """
    at, to = at + lane, to + lane
    stride = image.shape[1]
    nothing = splat(-0.0), splat(-0.0)  # adding these costs no instruction
    o0 = o1 = o2 = o3 = o4 = o5 = nothing  # owed to the neighbours' next six rows
    others = _column(image, to - stride)
    for y in range(lane, rows * LANES, LANES):
        own = load(image, at)
        # Only wide registers have room to keep six of them from the row before.
        others = others[1:] + (load(image, to + 6 * stride),) if WIDE else _column(image, to)  # noqa: RUF005
        mine, due = _meet(nothing, o0, _weight(strips, 0, y), own, others[0])
        mine, o0 = _meet(mine, o1, _weight(strips, 1, y), own, others[1])
        mine, o1 = _meet(mine, o2, _weight(strips, 2, y), own, others[2])
        mine, o2 = _meet(mine, o3, _weight(strips, 3, y), own, others[3])
        mine, o3 = _meet(mine, o4, _weight(strips, 4, y), own, others[4])
        mine, o4 = _meet(mine, o5, _weight(strips, 5, y), own, others[5])
        mine, o5 = _meet(mine, nothing, _weight(strips, 6, y), own, others[6])
        _settle(mine, at, totals, weights, weigh)
        _settle(due, to, totals, weights, weigh)
        at, to = at + stride, to + stride
    for due in (o0, o1, o2, o3, o4, o5):
        _settle(due, to, totals, weights, weigh)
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
                    for lane in range(0, LANES, REGISTER):
                        _exchange(strips, lane, rows, image[0], at, to, totals[0], weights, True)
                        for c in range(1, len(image)):
                            _exchange(strips, lane, rows, image[c], at, to, totals[c], weights, False)
