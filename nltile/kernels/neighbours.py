"""Each pixel's nearest neighbours by patch distance."""

import numpy as np

from nltile.kernels.compiling import inner, kernel
from nltile.kernels.distances import STRIP_ROWS, Planes, strip_distances
from nltile.kernels.simd import LANES, Vector, load, maximum, minimum, splat, splat_at, store, tag

BATCH = 8  # offsets merged at once; a square window less its centre always holds a multiple of 8
TAG_MASK = 2047  # a key's low bits number its offset
FAR = 1e30  # the distance to a neighbour outside the image


@inner
def _ordered(a: Vector, b: Vector) -> tuple[Vector, Vector]:
    return minimum(a, b), maximum(a, b)


@inner
def _merge(batch: np.ndarray, at: int, nearest: np.ndarray, to: int) -> None:
    """Let a batch of keys sink through the sorted slots of 16 pixels."""
    n = STRIP_ROWS * LANES
    k0, k1, k2, k3 = load(batch, at), load(batch, at + n), load(batch, at + 2 * n), load(batch, at + 3 * n)
    at += 4 * n
    k4, k5, k6, k7 = load(batch, at), load(batch, at + n), load(batch, at + 2 * n), load(batch, at + 3 * n)
    for _ in range(nearest.shape[2]):
        k0, k1 = _ordered(k0, k1)
        k2, k3 = _ordered(k2, k3)
        k4, k5 = _ordered(k4, k5)
        k6, k7 = _ordered(k6, k7)
        k0, k2 = _ordered(k0, k2)
        k4, k6 = _ordered(k4, k6)
        k0, k4 = _ordered(k0, k4)
        best, k0 = _ordered(load(nearest, to), k0)
        store(nearest, to, best)
        to += LANES


@kernel
def find_nearest(
    guide: Planes,
    margin: int,
    offsets: np.ndarray,
    handicaps: np.ndarray,
    taps: tuple[float, ...],
    outside: tuple[np.ndarray, np.ndarray],
    work: tuple[np.ndarray, np.ndarray],
    nearest: np.ndarray,
) -> None:
    """Keep in `nearest` (y, vector, slot, lane) the smallest of distance + handicap, tagged with the offset.

    `guide` is the image with `margin` pixels around it; `outside` is FAR for the rows, and for the
    columns, of that margin, and zero elsewhere.
    """
    carry, batch = work
    height, vectors, slots, _ = nearest.shape
    stride = guide[0].shape[1]
    for top in range(0, height, STRIP_ROWS):
        rows = min(STRIP_ROWS, height - top)
        for left in range(-LANES, vectors * LANES, LANES):
            corner = (margin + top) * stride + margin + left
            for n in range(len(offsets)):
                dy, dx, keys = offsets[n, 0], offsets[n, 1], batch[n % BATCH]
                strip_distances(guide, corner, dy * stride + dx, rows, taps, carry[n], keys)
                if left < 0:
                    continue
                handicap = splat(handicaps[n]) + load(outside[1], margin + left + dx)
                for y in range(rows):
                    extra = handicap + splat_at(outside[0], margin + top + y + dy)
                    store(keys, y * LANES, tag(load(keys, y * LANES) + extra, TAG_MASK, n, 0))
                if n % BATCH == BATCH - 1:
                    for y in range(rows):
                        _merge(batch, y * LANES, nearest, ((top + y) * vectors * LANES + left) * slots)
