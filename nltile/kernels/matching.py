"""Find the patches most like a reference patch."""

import numpy as np

from nltile.kernels.compiling import inner
from nltile.kernels.simd import (
    LANES,
    WIDE,
    Vector,
    at_most,
    count_bits,
    first_bit,
    fma,
    lane_max,
    lane_min,
    load,
    maximum,
    minimum,
    splat,
    splat_at,
    store,
    tag,
)

ROWS = 8  # candidate rows scored together; each loaded row of pixels serves all of them
TAG_MASK = 4095  # a key's low bits number its candidate, so a search has at most 4,096
SMALLEST = 1e-12  # keeps keys out of the denormals, which are slow


@inner
def _add_square(total: Vector, a: Vector, b: Vector) -> Vector:
    difference = a - b
    return fma(difference, difference, total)


@inner
def _score_half(guide: np.ndarray, stride: int, patch: int, reference: int, corner: int) -> tuple:
    s0 = s1 = s2 = s3 = splat(SMALLEST)
    for x in range(patch):
        for y in range(patch):
            at = corner + y * stride + x
            pixel = splat_at(guide, reference + y * stride + x)
            s0, s1 = _add_square(s0, load(guide, at), pixel), _add_square(s1, load(guide, at + stride), pixel)
            at += 2 * stride
            s2, s3 = _add_square(s2, load(guide, at), pixel), _add_square(s3, load(guide, at + stride), pixel)
    return s0, s1, s2, s3


@inner
def _score_block(guide: np.ndarray, stride: int, patch: int, reference: int, corner: int) -> tuple:
    """Squared distances from the reference to 8 rows of 16 candidates."""
    if not WIDE:
        upper = _score_half(guide, stride, patch, reference, corner)
        return upper + _score_half(guide, stride, patch, reference, corner + 4 * stride)
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = splat(SMALLEST)
    for x in range(patch):
        at = corner + x
        r0, r1, r2 = load(guide, at), load(guide, at + stride), load(guide, at + 2 * stride)
        r3, r4 = load(guide, at + 3 * stride), load(guide, at + 4 * stride)
        r5, r6 = load(guide, at + 5 * stride), load(guide, at + 6 * stride)
        for y in range(patch):
            r7 = load(guide, at + (y + 7) * stride)
            pixel = splat_at(guide, reference + y * stride + x)
            s0, s1 = _add_square(s0, r0, pixel), _add_square(s1, r1, pixel)
            s2, s3 = _add_square(s2, r2, pixel), _add_square(s3, r3, pixel)
            s4, s5 = _add_square(s4, r4, pixel), _add_square(s5, r5, pixel)
            s6, s7 = _add_square(s6, r6, pixel), _add_square(s7, r7, pixel)
            r0, r1, r2, r3, r4, r5, r6 = r1, r2, r3, r4, r5, r6, r7
    return s0, s1, s2, s3, s4, s5, s6, s7


@inner
def score_window(
    guide: np.ndarray, stride: int, patch: int, reference: int, corner: int, keys: np.ndarray
) -> None:
    """Fill `keys` with the tagged distances to the candidates whose first is at `corner`."""
    rows, columns = keys.shape
    for row in range(0, rows, ROWS):
        for column in range(0, columns, LANES):
            scores = _score_block(guide, stride, patch, reference, corner + row * stride + column)
            number = row * columns + column
            for score in scores:
                store(keys, number, tag(score, TAG_MASK, number, 1))
                number += columns


@inner
def _up_to(keys: np.ndarray, at: int, limit: Vector) -> int:
    """One bit for each of 64 keys, set where it is at most the limit."""
    bits = 0
    for n in range(4):
        bits |= at_most(load(keys, at + n * LANES), limit) << (n * LANES)
    return bits


@inner
def _bits(value: float) -> int:
    return int(np.float32(value).view(np.int32))


@inner
def _threshold(keys: np.ndarray, count: int) -> Vector:
    """A limit with exactly `count` keys at or under it. Positive floats order as their bits do."""
    first = second = splat(np.inf)
    for at in range(0, keys.size, LANES):
        key = load(keys, at)
        first, second = minimum(first, key), minimum(second, maximum(first, key))
    # At most 16 keys lie under every lane's second smallest, and at least 32 at or under the largest.
    low = _bits(lane_min(second)) - 1
    high = _bits(lane_max(second)) if count <= 2 * LANES else _bits(np.inf)
    while True:
        middle = (low + high) >> 1
        limit = splat(np.int32(middle).view(np.float32))
        found = 0
        for at in range(0, keys.size, 4 * LANES):
            found += count_bits(_up_to(keys, at, limit))
        if found == count or low >= high:
            return limit
        low, high = (middle + 1, high) if found < count else (low, middle - 1)


@inner
def select_nearest(keys: np.ndarray, numbers: np.ndarray) -> None:
    """Fill `numbers` with the candidates that have the smallest keys, in raster order."""
    limit = _threshold(keys, numbers.size)
    found = 0
    for at in range(0, keys.size, 4 * LANES):
        bits = _up_to(keys, at, limit)
        while bits and found < numbers.size:
            numbers[np.uint64(found)] = at + first_bit(bits)
            bits &= bits - 1
            found += 1
