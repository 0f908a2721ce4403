"""One pass of patch-group filtering: match, regress, put back. A plane is a volume one deep."""

import itertools
from typing import NamedTuple

import numpy as np

from nltile.kernels.algebra import BLOCK, gram, negated_inverse, wide_product
from nltile.kernels.compiling import inner, kernel
from nltile.kernels.matching import Search, score_window, select_nearest
from nltile.kernels.pairs import as_floats, pair
from nltile.kernels.simd import (
    LANES,
    Vector,
    add_halves,
    add_quarters,
    buffer,
    fma,
    lane_max,
    load,
    load_halves,
    load_quarters,
    maximum,
    minimum,
    prefetch,
    splat,
    splat_at,
    store,
)

# float32 cannot invert a matrix whose ridge is a smaller share of its trace than this.
SMALLEST_RIDGE = 1e-5
SHORT_RUN = LANES // 4
TINY = 1e-6  # of σ: the least spread that a group is taken to have


class Layout(NamedTuple):
    """How a patch lies in vectors: as runs of 8 pixels along its rows, or of 4 if it is no wider."""

    runs: np.ndarray  # offset of each run from the patch's corner
    inside: np.ndarray  # per lane, 1 in the patch and 0 beyond it
    taper: np.ndarray  # per lane, its weight when the patch is put back


class Buffers(NamedTuple):
    keys: np.ndarray
    members: np.ndarray
    patches: np.ndarray
    pairs: np.ndarray
    transposed: np.ndarray
    mean: np.ndarray
    mixing: np.ndarray
    identity: np.ndarray
    pivots: np.ndarray
    panel: np.ndarray
    solved: np.ndarray
    weights: np.ndarray


def prepare(deep: np.ndarray, taper: np.ndarray, group: int, search: Search) -> tuple[Layout, Buffers]:
    """For patches with the taper `deep` along z, and `taper` along y and x."""
    patch = len(taper)
    run = SHORT_RUN if patch <= SHORT_RUN else 2 * SHORT_RUN
    starts = list(itertools.product(range(len(deep)), range(patch), range(0, patch, run)))
    size = -(-len(starts) * run // (2 * LANES)) * 2 * LANES
    runs = np.zeros(size // run, np.int64)
    weights = buffer(size)
    for n, (z, y, x) in enumerate(starts):
        runs[n] = z * search.plane + y * search.stride + x
        weights[run * n : run * n + min(run, patch - x)] = deep[z] * taper[y] * taper[x : x + run]
    work = Buffers(
        keys=buffer(len(search.candidates)),
        members=np.zeros(group, np.int64),
        patches=buffer(group, size),
        pairs=buffer(group, size // 2),
        transposed=buffer(size // 2, group),
        mean=buffer(size),
        mixing=buffer(group, group),
        identity=buffer(group, group),
        pivots=buffer(BLOCK, LANES),
        panel=buffer(BLOCK, group),
        solved=buffer(BLOCK, group),
        weights=buffer(group),
    )
    np.fill_diagonal(work.identity, 1)
    return Layout(runs, np.sign(weights), weights), work


@inner
def _runs(layout: Layout, lane: int, short: bool) -> tuple[int, int, int, int]:
    """The offsets of a vector's runs; two long ones stand twice."""
    runs, first = layout.runs, np.uint64(lane // SHORT_RUN if short else lane // (2 * SHORT_RUN))
    a, b = runs[first], runs[first + np.uint64(1)]
    return (a, b, runs[first + np.uint64(2)], runs[first + np.uint64(3)]) if short else (a, b, a, b)


@inner
def _load_runs(image: np.ndarray, at: int, runs: tuple[int, int, int, int], short: bool) -> Vector:
    a, b, c, d = runs
    return (
        load_quarters(image, at + a, at + b, at + c, at + d) if short else load_halves(image, at + a, at + b)
    )


@inner
def _gather_pilot(image: np.ndarray, start: int, layout: Layout, short: bool, work: Buffers) -> float:
    """The members' patches less their mean patch, as pairs. Returns the value of one unit of those."""
    group, size = work.patches.shape
    largest = splat(TINY)
    for lane in range(0, size, LANES):
        runs = _runs(layout, lane, short)
        total, low, high = splat(0), splat(np.inf), splat(-np.inf)
        for n in range(0, group, 2):
            a = _load_runs(image, start + work.members[np.uint64(n)], runs, short)
            b = _load_runs(image, start + work.members[np.uint64(n + 1)], runs, short)
            store(work.patches, n * size + lane, a)
            store(work.patches, (n + 1) * size + lane, b)
            total, low, high = total + (a + b), minimum(low, minimum(a, b)), maximum(high, maximum(a, b))
        mean = total * splat(1 / group)
        store(work.mean, lane, mean)
        largest = maximum(largest, maximum(high - mean, mean - low) * load(layout.inside, lane))
    # As fine as it can be, while a patch's square fits in 31 bits.
    unit = lane_max(largest) / np.float32(np.sqrt(2.0**31 / size) - 1)
    for lane in range(0, size, 2 * LANES):
        means = load(work.mean, lane), load(work.mean, lane + LANES)
        scales = load(layout.inside, lane) / splat(unit), load(layout.inside, lane + LANES) / splat(unit)
        for n in range(group):
            a = (load(work.patches, n * size + lane) - means[0]) * scales[0]
            b = (load(work.patches, n * size + lane + LANES) - means[1]) * scales[1]
            store(work.pairs, n * (size >> 1) + (lane >> 1), pair(a, b))
    return unit


@inner
def _gather_source(image: np.ndarray, start: int, layout: Layout, short: bool, work: Buffers) -> None:
    """The members' patches, less the pilot's mean patch, so that float32 resolves their noise."""
    group, size = work.patches.shape
    for lane in range(0, size, LANES):
        runs, mean = _runs(layout, lane, short), load(work.mean, lane)
        for n in range(group):
            patch = _load_runs(image, start + work.members[np.uint64(n)], runs, short)
            store(work.patches, n * size + lane, patch - mean)


@inner
def _regress(unit: float, ridge: float, gain: float, work: Buffers) -> None:
    """mixing = I - gain ridge (X Xᵀ + ridge I)⁻¹ (I - 11ᵀ/K), for the K centred patches X.

    A filtered patch's weight is the reciprocal of the noise variance that it keeps.
    """
    mixing = work.mixing
    group = work.mixing.shape[0]
    gram(work.pairs, work.transposed, mixing)
    trace = 0
    for n in range(group):
        trace += int(np.float32(mixing[n, n]).view(np.int32))
    square = np.float64(unit) ** 2
    # Raising only the inverted ridge errs towards leaving such a group as it is.
    stable = max(ridge, SMALLEST_RIDGE * trace * square)
    scale = splat(square / stable)
    for at in range(0, mixing.size, LANES):
        store(mixing, at, fma(as_floats(load(mixing, at)), scale, load(work.identity, at)))
    negated_inverse(mixing, work.identity, work.pivots, work.panel, work.solved)
    pull = gain * ridge / stable
    for column in range(0, group, LANES):
        kept = splat(0)
        for at in range(column, mixing.size, group):
            row = fma(load(mixing, at), splat(pull), load(work.identity, at) + splat(pull / group))
            store(mixing, at, row)
            kept = fma(row, row, kept)
        store(work.weights, column, splat(1) / minimum(kept, splat(1)))


@inner
def _add_runs(
    sums: np.ndarray,
    start: int,
    first: int,
    patches: tuple,
    lane: int,
    layout: Layout,
    short: bool,
    work: Buffers,
) -> None:
    """One vector of each of the four patches from `first` on."""
    a, b, c, d = _runs(layout, lane, short)
    taper = load(layout.taper, lane)
    for n in range(4):
        at = start + work.members[np.uint64(first + n)]
        patch = patches[n] * taper * splat_at(work.weights, first + n)
        if short:
            add_quarters(sums, at + a, at + b, at + c, at + d, patch)
        else:
            add_halves(sums, at + a, at + b, patch)


@inner
def _put_back(
    sums: np.ndarray, trust: np.ndarray, start: int, layout: Layout, short: bool, work: Buffers
) -> None:
    """Mix the patches and add them to the image, a few at a time, so that the stores overlap the products."""
    group, size = work.patches.shape
    for first in range(0, group, 4):
        for lane in range(0, size, 2 * LANES):
            means = load(work.mean, lane), load(work.mean, lane + LANES)
            left, right = wide_product(means, work.mixing, work.patches, first, lane)
            _add_runs(sums, start, first, left, lane, layout, short, work)
            _add_runs(sums, start, first, right, lane + LANES, layout, short, work)
        for n in range(first, first + 4):
            trust.flat[start + work.members[np.uint64(n)]] += work.weights[np.uint64(n)]


@inner
def _fetch_ahead(image: np.ndarray, start: int, search: Search) -> None:
    """The processor does not foresee this many rows, and would wait for each when a member first needs it."""
    for offset in search.ahead:
        prefetch(image, start + offset)


@kernel
def filter_groups(
    images: tuple[np.ndarray, np.ndarray, np.ndarray],
    references: tuple[np.ndarray, ...],
    known: tuple[tuple, tuple],
    ridge: float,
    gain: float,
    search: Search,
    layout: Layout,
    work: Buffers,
    sums: np.ndarray,
    trust: np.ndarray,
) -> None:
    """Filter the group of every reference patch, adding patches to `sums` and their weights to `trust`.

    Groups are matched in the first of the `images`, from `make_guide`. They are regressed on the second and
    applied to the third, which are (channel, z, y, x). Each entry of the `references` along z, y and x is a
    patch's coordinate and its search window's. The compiler knows the lengths of the tuples in `known`: the
    patch's side, and the planes that a vector of candidates spans.
    """
    guide, pilot, noisy = images
    planes, rows, columns = references
    patch, paired = len(known[0]), len(known[1]) == 2
    short = patch <= SHORT_RUN
    for k in range(len(planes)):
        z, front = planes[k, 0], planes[k, 1]
        for i in range(len(rows)):
            y, top = rows[i, 0], rows[i, 1]
            for j in range(len(columns)):
                x, left = columns[j, 0], columns[j, 1]
                reference = z * search.plane + y * search.stride + x
                corner = front * search.plane + top * search.stride + left
                _fetch_ahead(guide, corner, search)
                score_window(guide, search, patch, paired, reference, corner, work.keys)
                # Even among identical patches, the reference is a member.
                work.keys[search.own[z - front, y - top, x - left]] = 0
                select_nearest(work.keys, work.members)
                for n in range(work.members.size):
                    work.members[n] = search.candidates[np.uint64(work.members[n])]
                for channel in range(len(noisy)):
                    start = channel * noisy.shape[1] * search.plane + corner
                    unit = _gather_pilot(pilot, start, layout, short, work)
                    for image in (pilot, noisy, sums, trust):
                        _fetch_ahead(image, start, search)
                    _regress(unit, ridge, gain, work)
                    _gather_source(noisy, start, layout, short, work)
                    _put_back(sums, trust, start, layout, short, work)


@kernel
def normalise(
    sums: np.ndarray, trust: np.ndarray, deep: np.ndarray, taper: tuple[float, ...], line: np.ndarray
) -> None:
    """Divide `sums` by the weight that each pixel received: `trust` spread from the corners by the tapers.

    `line` is a zeroed row with one spare vector in front.
    """
    channels, depth, height, stride = sums.shape
    for plane in range(channels * depth):
        for y in range(height):
            row = (plane * height + y) * stride
            for x in range(0, stride, LANES):
                total = splat(0)
                for m in range(min(len(deep), plane % depth + 1)):
                    at = row - m * height * stride + x
                    part = splat(0)
                    for n in range(min(len(taper), y + 1)):
                        part = fma(splat(taper[n]), load(trust, at - n * stride), part)
                    total = fma(splat(deep[m]), part, total)
                store(line, LANES + x, total)
            for x in range(0, stride, LANES):
                total = splat(1e-20)  # pixels that no patch reached come out as zero
                for n in range(len(taper)):
                    total = fma(splat(taper[n]), load(line, LANES + x - n), total)
                store(sums, row + x, load(sums, row + x) / total)
