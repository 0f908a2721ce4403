"""Find the patches most like a reference patch.

The guide is in pairs of 16-bit integers: each pixel with the one to its right. Differences wrap around, so a
distant patch may by rare chance be taken. The regression sees the true values, and does not mix it in.
"""

from typing import NamedTuple

import numpy as np

from nltile.kernels.compiling import inner, kernel
from nltile.kernels.pairs import add_dots, first_only, halved_unsigned, larger_unsigned, pair, subtract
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
    load_halves,
    maximum,
    minimum,
    splat,
    splat_at,
    store,
    tag,
)

Triple = tuple[int, int, int]

ROWS = 8  # candidate rows scored together; each loaded row of pixels serves all of them
TAG_MASK = 4095  # a key's low bits number its candidate, so a search has at most 4,096
SMALLEST = 1e-12  # keeps keys out of the denormals, which are slow


class Search(NamedTuple):
    """How a window lies in a guide. A vector scores 16 candidates of a row, or 8 in each of two planes."""

    stride: int
    plane: int  # the distance from one plane to the next
    depth: int  # of a patch
    blocks: np.ndarray  # offset of each block of ROWS vectors from the window's corner
    numbers: np.ndarray  # of each block's first candidate
    row: int  # candidates from one vector of a block to the next
    candidates: np.ndarray  # offset of each candidate from the window's corner
    own: np.ndarray  # by z, y and x in the window, that candidate's number
    ahead: np.ndarray  # in each row that the window's patches cover, the offset of the vector to their right


def search_in(window: Triple, patch: Triple, shape: tuple[int, ...], *, paired: bool) -> Search:
    """For a guide of this shape. A `paired` window has an even number of planes, and 8 columns."""
    stride, plane = shape[-1], shape[-2] * shape[-1]
    slices, rows, columns = window
    own = np.arange(slices * rows * columns).reshape(window)
    if paired:
        own = own.reshape(-1, rows, 2, columns).swapaxes(1, 2).reshape(window)
    z, y, x = np.indices(window)
    offsets = z * plane + y * stride + x
    candidates = np.empty(own.size, np.int64)
    candidates[own] = offsets
    firsts = np.s_[:: 1 + paired, ::ROWS, ::LANES]
    deep, high, wide = np.add(window, patch) - 1
    ahead = np.add.outer(np.arange(deep) * plane, np.arange(high) * stride) + wide + LANES - 1
    return Search(
        stride,
        plane,
        patch[0],
        offsets[firsts].flatten(),
        own[firsts].flatten(),
        columns * (1 + paired),
        candidates,
        own,
        ahead.ravel(),
    )


@kernel
def make_guide(start: np.ndarray, end: np.ndarray, share: float, quantum: float, out: np.ndarray) -> None:
    """start + share (end - start) in quanta, on laid-out arrays."""
    before, after = splat((1 - share) / quantum), splat(share / quantum)
    for at in range(0, out.size, LANES):
        own = fma(load(end, at), after, load(start, at) * before)
        right = fma(load(end, at + 1), after, load(start, at + 1) * before)
        store(out, at, pair(own, right))


@inner
def _add_square(total: Vector, a: Vector, b: Vector, both: bool) -> Vector:
    difference = subtract(a, b) if both else first_only(subtract(a, b))
    return add_dots(difference, difference, total)


@inner
def _row(guide: np.ndarray, at: int, plane: int, paired: bool) -> Vector:
    return load_halves(guide, at, at + plane) if paired else load(guide, at)


@inner
def _highest(peaks: tuple, sums: tuple) -> tuple:
    """A sum that overflows starts again from zero, so it counts by the most that it has been."""
    return (
        larger_unsigned(peaks[0], sums[0]),
        larger_unsigned(peaks[1], sums[1]),
        larger_unsigned(peaks[2], sums[2]),
        larger_unsigned(peaks[3], sums[3]),
    )


@inner
def _score_half(
    guide: np.ndarray, search: Search, patch: int, paired: bool, reference: int, corner: int
) -> tuple:
    stride, plane = search.stride, search.plane
    s0 = s1 = s2 = s3 = splat(0)
    peaks = s0, s1, s2, s3
    for z in range(search.depth):
        for x in range(0, patch, 2):
            both = patch % 2 == 0 or x + 1 < patch
            for y in range(patch):
                offset = z * plane + y * stride + x
                pixel, at = splat_at(guide, reference + offset), corner + offset
                s0 = _add_square(s0, _row(guide, at, plane, paired), pixel, both)
                s1 = _add_square(s1, _row(guide, at + stride, plane, paired), pixel, both)
                s2 = _add_square(s2, _row(guide, at + 2 * stride, plane, paired), pixel, both)
                s3 = _add_square(s3, _row(guide, at + 3 * stride, plane, paired), pixel, both)
            peaks = _highest(peaks, (s0, s1, s2, s3))
    return peaks


@inner
def _score_block(
    guide: np.ndarray, search: Search, patch: int, paired: bool, reference: int, corner: int
) -> tuple:
    """Squared distances from the reference to 8 vectors of candidates, one below the other."""
    stride, plane = search.stride, search.plane
    if not WIDE:
        upper = _score_half(guide, search, patch, paired, reference, corner)
        return upper + _score_half(guide, search, patch, paired, reference, corner + 4 * stride)
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = splat(0)
    upper = lower = s0, s1, s2, s3
    for z in range(search.depth):
        for x in range(0, patch, 2):
            both = patch % 2 == 0 or x + 1 < patch
            at = corner + z * plane + x
            r0, r1 = _row(guide, at, plane, paired), _row(guide, at + stride, plane, paired)
            r2, r3 = _row(guide, at + 2 * stride, plane, paired), _row(guide, at + 3 * stride, plane, paired)
            r4, r5 = _row(guide, at + 4 * stride, plane, paired), _row(guide, at + 5 * stride, plane, paired)
            r6 = _row(guide, at + 6 * stride, plane, paired)
            for y in range(patch):
                r7 = _row(guide, at + (y + 7) * stride, plane, paired)
                pixel = splat_at(guide, reference + z * plane + y * stride + x)
                s0, s1 = _add_square(s0, r0, pixel, both), _add_square(s1, r1, pixel, both)
                s2, s3 = _add_square(s2, r2, pixel, both), _add_square(s3, r3, pixel, both)
                s4, s5 = _add_square(s4, r4, pixel, both), _add_square(s5, r5, pixel, both)
                s6, s7 = _add_square(s6, r6, pixel, both), _add_square(s7, r7, pixel, both)
                r0, r1, r2, r3, r4, r5, r6 = r1, r2, r3, r4, r5, r6, r7
            upper, lower = _highest(upper, (s0, s1, s2, s3)), _highest(lower, (s4, s5, s6, s7))
    return upper + lower


@inner
def score_window(
    guide: np.ndarray, search: Search, patch: int, paired: bool, reference: int, corner: int, keys: np.ndarray
) -> None:
    """Fill `keys` with the tagged distances to the candidates whose first is at `corner`."""
    for n in range(len(search.blocks)):
        number = search.numbers[n]
        for score in _score_block(guide, search, patch, paired, reference, corner + search.blocks[n]):
            store(keys, number, tag(halved_unsigned(score) + splat(SMALLEST), TAG_MASK, number, 1))
            number += search.row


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
    """Fill `numbers` with the candidates that have the smallest keys.

    Neighbours in the window go four places apart. Added to the image in turn, each would wait for the other.
    """
    limit = _threshold(keys, numbers.size)
    found = place = 0
    for at in range(0, keys.size, 4 * LANES):
        bits = _up_to(keys, at, limit)
        while bits and found < numbers.size:
            numbers[np.uint64(place)] = at + first_bit(bits)
            place = place + 4 if place + 4 < numbers.size else place % 4 + 1
            bits &= bits - 1
            found += 1
