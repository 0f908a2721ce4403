"""Each pixel's nearest neighbours by patch distance."""

import numpy as np

from nltile.kernels.compiling import inner, kernel
from nltile.kernels.distances import FAR, STRIP_ROWS, Comparison, strip_distances
from nltile.kernels.simd import (
    LANES,
    Vector,
    fma,
    load,
    maximum,
    minimum,
    splat,
    splat_at,
    splat_each,
    store,
    tag,
)

BATCH = 8  # offsets merged at once; their number must be a multiple of it
ZEROS = (np.float32(0),) * BATCH
TAG_MASK = 2047  # a key's low bits number its offset


@inner
def _ordered(a: Vector, b: Vector) -> tuple[Vector, Vector]:
    return minimum(a, b), maximum(a, b)


@inner
def _key(batch: np.ndarray, at: int, first: int, number: int) -> Vector:
    return tag(load(batch, number * STRIP_ROWS * LANES + at), TAG_MASK, first + number, 0)


@inner
def _merge(batch: np.ndarray, at: int, first: int, nearest: np.ndarray, to: int) -> None:
    """Let the keys of the offsets from `first` on sink through the sorted slots of 16 pixels."""
    k0, k1, k2 = _key(batch, at, first, 0), _key(batch, at, first, 1), _key(batch, at, first, 2)
    k3, k4, k5 = _key(batch, at, first, 3), _key(batch, at, first, 4), _key(batch, at, first, 5)
    k6, k7 = _key(batch, at, first, 6), _key(batch, at, first, 7)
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


@inner
def _pixel_distances(
    patches: Comparison,
    y: int,
    x: int,
    offsets: np.ndarray,
    handicaps: np.ndarray,
    first: int,
    batch: np.ndarray,
) -> None:
    """As `strip_distances` for patches of one pixel: on one row, but for a whole batch of offsets."""
    stride = patches.guide[0].shape[1]
    at = y * stride + x
    sums = splat_each(ZEROS)
    for channel in patches.guide:
        own = load(channel, at)
        for n in range(first, first + BATCH):
            dy, dx = offsets[np.uint64(n), 0], offsets[np.uint64(n), 1]
            difference = own - load(channel, at + dy * stride + dx)
            sums = sums[1:] + (fma(difference, difference, sums[0]),)  # noqa: RUF005 (Numba needs the sum)
    for n in range(BATCH):
        dy, dx = offsets[first + n, 0], offsets[first + n, 1]
        outside = load(patches.outside_columns, x) + load(patches.outside_columns, x + dx)
        extra = splat(handicaps[first + n]) + outside + splat_at(patches.outside_rows, y + dy)
        store(batch, n * STRIP_ROWS * LANES, sums[n] + extra)


@kernel
def find_nearest(
    patches: Comparison,
    corner: tuple[int, int],
    offsets: np.ndarray,
    handicaps: np.ndarray,
    work: tuple[np.ndarray, np.ndarray],
    nearest: np.ndarray,
) -> None:
    """Keep in `nearest` (y, vector, slot, lane) the smallest of distance + handicap, tagged with the offset.

    The image starts at `corner` in the guide.
    """
    carry, batch = work
    height, vectors, slots, _ = nearest.shape
    # Single pixels have no sums to share, and a strip of their many channels would not stay in the cache.
    if len(patches.taps) == 1:
        for y in range(height):
            for x in range(0, vectors * LANES, LANES):
                for first in range(0, len(offsets), BATCH):
                    _pixel_distances(patches, corner[0] + y, corner[1] + x, offsets, handicaps, first, batch)
                    _merge(batch, 0, first, nearest, (y * vectors * LANES + x) * slots)
        return
    for top in range(0, height, STRIP_ROWS):
        rows = min(STRIP_ROWS, height - top)
        for left in range(-LANES, vectors * LANES, LANES):
            y, x = corner[0] + top, corner[1] + left
            for n in range(len(offsets)):
                dy, dx = offsets[n, 0], offsets[n, 1]
                strip_distances(patches, y, x, rows, dy, dx, handicaps[n], carry[n], batch[n % BATCH])
                if left >= 0 and n % BATCH == BATCH - 1:
                    for row in range(rows):
                        to = ((top + row) * vectors * LANES + left) * slots
                        _merge(batch, row * LANES, n + 1 - BATCH, nearest, to)


@kernel
def unpack_keys(keys: np.ndarray, steps: np.ndarray, width: int, decay: float, offsets: np.ndarray) -> None:
    """Look each key's tag up in `steps`, for `offsets`, and replace the key with decay × (nearest - key).

    An edge that leaves the image gets an offset of zero, and minus infinity.
    """
    height, vectors, slots, _ = keys.shape
    for y in range(height):
        for vector in range(vectors):
            for slot in range(slots - 1, -1, -1):  # the nearest is in the first slot, so that goes last
                for lane in range(LANES):
                    key = keys[y, vector, slot, lane]
                    exists = (key < np.float32(FAR / 2)) & (vector * LANES + lane < width)
                    step = steps[np.uint64(np.float32(key).view(np.int32) & TAG_MASK)]
                    exponent = max(np.float32(decay) * (keys[y, vector, 0, lane] - key), np.float32(-20))
                    offsets[y, vector, slot, lane] = step if exists else 0
                    keys[y, vector, slot, lane] = exponent if exists else -np.inf
