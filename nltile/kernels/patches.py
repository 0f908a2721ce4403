"""Every pixel's patch projected on a basis, and the divergence of the differences of these features.

The projection has pixels in its lanes. On edges a pixel's features are there, so that an edge reads and
writes whole vectors. A sweep goes down the image once, and holds features only for the rows in reach.
"""

from typing import NamedTuple

import numpy as np

from nltile.kernels.compiling import inner, kernel
from nltile.kernels.simd import (
    LANES,
    buffer,
    fma,
    gather,
    lane_sums,
    load,
    minimum,
    prefetch,
    row_stride,
    splat,
    splat_at,
    splat_each,
    sqrt,
    store,
    transpose,
    whole_vectors,
)

MOST_SUMS = 6  # in flight: as many as AVX2's registers hold
BAND = 4  # rows that are swept together, because their edges end in the same cache lines


class Filters(NamedTuple):
    """Output n of a group, at a place, is Σₖ taps[group, k, n] source[place + offsets[group, k]]."""

    offsets: np.ndarray
    taps: np.ndarray
    counts: np.ndarray  # of each group's k; those whose taps are all zero come after
    zeros: tuple[np.float32, ...]  # one for each output of a group
    outputs: int


class Sweep(NamedTuple):
    """Edges, ordered as in `kernels.calculus`, and room to work. The lengths of the tuples unroll loops."""

    offsets: np.ndarray
    weights: np.ndarray
    slots: tuple[int, ...]  # a zero for each edge of a pixel
    vectors: tuple[np.float32, ...]  # and for each vector of its features
    reach: int  # of the edges, in rows
    adjoint: Filters  # from `lines` to the rows of a patch
    lines: np.ndarray  # (feature, x) for one row, with a vector of zeros at each end
    features: np.ndarray  # a ring of (pixel, feature); see `_in_ring`
    divergence: np.ndarray  # the same
    ends: np.ndarray  # (slot, lane): where the edges of 16 pixels end in the ring
    cuts: np.ndarray  # (slot, lane): the share of its vector that each keeps
    squares: np.ndarray  # (slot, lane, 16)


def _filters(offsets: np.ndarray, taps: np.ndarray) -> Filters:
    """From (k, output) taps."""
    outputs = taps.shape[1]
    size = min(outputs, MOST_SUMS)
    groups = np.pad(taps, [(0, 0), (0, -outputs % size)]).reshape(len(taps), -1, size).swapaxes(0, 1)
    used = groups.any(axis=2)
    order = np.argsort(~used, axis=1, kind="stable")
    groups = np.ascontiguousarray(np.take_along_axis(groups, order[..., None], axis=1), np.float32)
    places = np.ascontiguousarray(offsets.ravel()[order])
    return Filters(places, groups, used.sum(axis=1), (np.float32(0),) * size, outputs)


def projection(basis: np.ndarray, stride: int) -> Filters:
    """On a (component, y, x) basis, for an image with rows of this length."""
    side = np.arange(basis.shape[1])
    return _filters(side[:, None] * stride + side, basis.reshape(len(basis), -1).T)


def sweep_over(
    offsets: np.ndarray, weights: np.ndarray, reach: int, basis: np.ndarray, channels: int
) -> Sweep:
    height, vectors, slots, _ = offsets.shape
    components, side, _ = basis.shape
    stride = vectors * LANES
    size = whole_vectors(channels * components)
    ring = 1 << (min(2 * reach + BAND, height) * stride - 1).bit_length()
    lines = buffer(size, row_stride(stride + 2 * LANES))
    component, column = np.indices((components, side))
    return Sweep(
        offsets,
        weights,
        slots=(0,) * slots,
        vectors=(np.float32(0),) * (size // LANES),
        reach=reach,
        adjoint=_filters(component * lines.shape[1] - column, basis.swapaxes(1, 2).reshape(-1, side)),
        lines=lines,
        features=buffer(ring + ring // 128, size),
        divergence=buffer(ring + ring // 128, size),
        ends=np.zeros(slots * LANES, np.uint32),
        cuts=buffer(slots, LANES),
        squares=buffer(slots, LANES, LANES),
    )


@inner
def _filter(
    source: np.ndarray, at: int, filters: Filters, out: np.ndarray, to: int, pitch: int, add: bool
) -> None:
    """The outputs for 16 places, `pitch` apart in `out`."""
    offsets, taps, counts, zeros, outputs = filters
    for group in range(len(counts)):
        sums = splat_each(zeros)
        for k in range(counts[group]):
            value = load(source, at + offsets[group, k])
            row = (group * offsets.shape[1] + k) * len(zeros)
            for n in range(len(zeros)):
                total = fma(splat_at(taps, row + n), value, sums[0])
                sums = sums[1:] + (total,)  # noqa: RUF005 (Numba needs the sum)
        for n in range(len(zeros)):
            output = group * len(zeros) + n
            if output < outputs:
                place = to + output * pitch
                store(out, place, sums[0] + load(out, place) if add else sums[0])
            sums = sums[1:] + sums[:1]


@inner
def _project_row(
    padded: np.ndarray, forward: Filters, y: int, stride: int, out: np.ndarray, to: int, pitch: int
) -> None:
    for channel in range(len(padded)):
        row = (channel * padded.shape[1] + y) * padded.shape[2]
        for x in range(0, stride, LANES):
            _filter(padded, row + x, forward, out, to + channel * forward.outputs * pitch + x, pitch, False)


@kernel
def project(padded: np.ndarray, forward: Filters, features: np.ndarray) -> None:
    """features[c × components + n, y, x] = Σ basis[n, v, u] padded[c, y + v, x + u]."""
    _, height, stride = features.shape
    for y in range(height):
        _project_row(padded, forward, y, stride, features, y * stride, height * stride)


@kernel
def add_squared_distances(features: np.ndarray, offsets: np.ndarray, out: np.ndarray) -> None:
    """Between the features at each edge's ends."""
    count, height, stride = features.shape
    slots = offsets.shape[2]
    for y in range(height):
        for feature in range(count):
            for pixel in range(y * stride, (y + 1) * stride, LANES):
                at = feature * height * stride + pixel
                for edge in range(pixel * slots, (pixel + LANES) * slots, LANES):
                    difference = gather(features, at, offsets, edge) - load(features, at)
                    store(out, edge, fma(difference, difference, load(out, edge)))


@inner
def _in_ring(sweep: Sweep, pixel: int) -> int:
    """A ring holds a power of two of pixels. A gap after every 128 keeps rows off each other's cache sets."""
    length = len(sweep.features)
    place = pixel & (length - length // 129 - 1)
    return (place + (place >> 7)) * len(sweep.vectors) * LANES


@inner
def _enter_row(padded: np.ndarray, forward: Filters, sweep: Sweep, y: int) -> None:
    size, pitch = len(sweep.vectors) * LANES, sweep.lines.shape[1]
    stride = sweep.offsets.shape[1] * LANES
    _project_row(padded, forward, y, stride, sweep.lines, LANES, pitch)
    for x in range(0, stride, LANES):
        to = _in_ring(sweep, y * stride + x)
        for first in range(0, size, LANES):
            transpose(sweep.lines, first * pitch + LANES + x, pitch, sweep.features, to + first, size)
        for at in range(to, to + LANES * size, LANES):
            store(sweep.divergence, at, splat(0))


@inner
def _leave_row(sweep: Sweep, y: int, components: int, out: np.ndarray) -> None:
    size, pitch = len(sweep.vectors) * LANES, sweep.lines.shape[1]
    stride = sweep.offsets.shape[1] * LANES
    for x in range(0, stride, LANES):
        at = _in_ring(sweep, y * stride + x)
        for first in range(0, size, LANES):
            transpose(sweep.divergence, at + first, size, sweep.lines, first * pitch + LANES + x, pitch)
    for channel in range(len(out)):
        line = channel * components * pitch + LANES
        row = (channel * out.shape[1] + y) * out.shape[2]
        for x in range(0, stride + LANES, LANES):
            _filter(sweep.lines, line + x, sweep.adjoint, out, row + x, out.shape[2], True)


@inner
def _features_at(sweep: Sweep, at: int) -> tuple:
    vectors = splat_each(sweep.vectors)
    for n in range(len(vectors)):
        vectors = vectors[1:] + (load(sweep.features, at + n * LANES),)  # noqa: RUF005
    return vectors


@inner
def _find_cuts(sweep: Sweep, pixel: int, longest: float, field: np.ndarray | None) -> None:
    slots, size = len(sweep.slots), len(sweep.vectors) * LANES
    first = _in_ring(sweep, pixel)
    for lane in range(LANES):
        own = _features_at(sweep, first + lane * size)
        for slot in range(slots):
            edge = slot * LANES + lane
            end = sweep.ends[edge]
            squares = splat(1e-30)
            for n in range(len(own)):
                prefetch(sweep.divergence, end + n * LANES)
                value = load(sweep.features, end + n * LANES) - own[n]
                if field is not None:
                    at = ((pixel + lane) * slots + slot) * size + n * LANES
                    prefetch(field, at + LANES * slots * size)
                    value += load(field, at)
                    store(field, at, value)
                squares = fma(value, value, squares)
            store(sweep.squares, edge * LANES, squares)
    for edge in range(0, slots * LANES, LANES):
        length = sqrt(lane_sums(sweep.squares, edge * LANES))
        store(sweep.cuts, edge, minimum(splat(longest) / length, splat(1)))


@inner
def _spread(sweep: Sweep, pixel: int, field: np.ndarray | None) -> None:
    slots, size = len(sweep.slots), len(sweep.vectors) * LANES
    first = _in_ring(sweep, pixel)
    for lane in range(LANES):
        start = first + lane * size
        own = _features_at(sweep, start)
        totals = splat_each(sweep.vectors)
        for slot in range(slots):
            edge = slot * LANES + lane
            end = sweep.ends[edge]
            cut = splat_at(sweep.cuts, edge)
            scale = cut * splat_at(sweep.weights, pixel * slots + edge)
            for n in range(len(own)):
                if field is None:
                    value = load(sweep.features, end + n * LANES) - own[n]
                else:
                    at = ((pixel + lane) * slots + slot) * size + n * LANES
                    value = load(field, at)
                    store(field, at, value * cut)
                flow = value * scale
                store(sweep.divergence, end + n * LANES, load(sweep.divergence, end + n * LANES) - flow)
                totals = totals[1:] + (totals[0] + flow,)  # noqa: RUF005
        for n in range(len(own)):
            store(sweep.divergence, start + n * LANES, load(sweep.divergence, start + n * LANES) + totals[n])


@inner
def _sweep_vector(sweep: Sweep, pixel: int, longest: float, field: np.ndarray | None) -> None:
    slots, offsets = len(sweep.slots), sweep.offsets.flat
    for edge in range(slots * LANES):
        sweep.ends[edge] = _in_ring(sweep, pixel + edge % LANES + offsets[pixel * slots + edge])
    for edge in range(0, slots * LANES, LANES):
        prefetch(sweep.offsets, (pixel + LANES) * slots + edge)
        prefetch(sweep.weights, (pixel + LANES) * slots + edge)
        store(sweep.cuts, edge, splat(1))
    if longest < np.inf:
        _find_cuts(sweep, pixel, longest, field)
    _spread(sweep, pixel, field)


@kernel
def add_divergence(
    padded: np.ndarray,
    forward: Filters,
    sweep: Sweep,
    longest: float,
    field: np.ndarray | None,
    out: np.ndarray,
) -> None:
    """Take the features' difference on each edge, cut it to `longest`, and weight it. Add the divergence of
    that, taken back from features to pixels, to `out`.

    A `field` (y, x, slot, feature) is added to the differences before a finite cut, and keeps the result.
    """
    height, vectors, _, _ = sweep.offsets.shape
    stride, reach = vectors * LANES, sweep.reach
    for top in range(-reach, height + reach, BAND):
        for y in range(top + reach, min(top + reach + BAND, height)):
            _enter_row(padded, forward, sweep, y)
        for x in range(0, stride, LANES):
            for y in range(max(top, 0), min(top + BAND, height)):
                _sweep_vector(sweep, y * stride + x, longest, field)
        for y in range(max(top - reach, 0), min(top - reach + BAND, height)):
            _leave_row(sweep, y, forward.outputs, out)
