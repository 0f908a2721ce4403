"""One pass of patch-group filtering: match, regress, put back. A plane is a volume one deep."""

import itertools
from typing import NamedTuple

import numpy as np

from nltile.kernels.algebra import BLOCK, gram, multiply, negated_inverse
from nltile.kernels.compiling import inner, kernel
from nltile.kernels.matching import Search, score_window, select_nearest
from nltile.kernels.simd import (
    LANES,
    Vector,
    add_halves,
    add_quarters,
    buffer,
    fma,
    lane_sum,
    load,
    load_halves,
    load_quarters,
    splat,
    store,
    whole_vectors,
)

# float32 cannot invert a matrix whose ridge is a smaller share of its trace than this.
SMALLEST_RIDGE = 1e-5
SHORT_RUN = LANES // 4


class Layout(NamedTuple):
    """How a patch lies in vectors: as runs of 8 pixels along its rows, or of 4 if it is no wider."""

    runs: np.ndarray  # offset of each run from the patch's corner
    inside: np.ndarray  # per lane, 1 in the patch and 0 beyond it
    taper: np.ndarray  # per lane, its weight when the patch is put back


class Buffers(NamedTuple):
    keys: np.ndarray
    members: np.ndarray
    patches: np.ndarray
    transposed: np.ndarray
    mean: np.ndarray
    mixing: np.ndarray
    identity: np.ndarray
    pivots: np.ndarray
    panel: np.ndarray
    solved: np.ndarray
    filtered: np.ndarray


def prepare(deep: np.ndarray, taper: np.ndarray, group: int, search: Search) -> tuple[Layout, Buffers]:
    """For patches with the taper `deep` along z, and `taper` along y and x."""
    patch = len(taper)
    run = SHORT_RUN if patch <= SHORT_RUN else 2 * SHORT_RUN
    starts = list(itertools.product(range(len(deep)), range(patch), range(0, patch, run)))
    size = whole_vectors(len(starts) * run)
    runs = np.zeros(size // run, np.int64)
    weights = buffer(size)
    for n, (z, y, x) in enumerate(starts):
        runs[n] = z * search.plane + y * search.stride + x
        weights[run * n : run * n + min(run, patch - x)] = deep[z] * taper[y] * taper[x : x + run]
    work = Buffers(
        keys=buffer(len(search.candidates)),
        members=np.zeros(group, np.int64),
        patches=buffer(group, size),
        transposed=buffer(size, group),
        mean=buffer(size),
        mixing=buffer(group, group),
        identity=buffer(group, group),
        pivots=buffer(BLOCK, LANES),
        panel=buffer(BLOCK, group),
        solved=buffer(BLOCK, group),
        filtered=buffer(group, size),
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
def _gather(image: np.ndarray, start: int, layout: Layout, short: bool, work: Buffers) -> None:
    """The members' patches, less their mean patch."""
    group, size = work.patches.shape
    for lane in range(0, size, LANES):
        runs = _runs(layout, lane, short)
        even = odd = splat(0)
        for n in range(0, group, 2):
            a = _load_runs(image, start + work.members[np.uint64(n)], runs, short)
            b = _load_runs(image, start + work.members[np.uint64(n + 1)], runs, short)
            store(work.patches, n * size + lane, a)
            store(work.patches, (n + 1) * size + lane, b)
            even, odd = even + a, odd + b
        mean = (even + odd) * splat(1 / group)
        inside = load(layout.inside, lane)
        store(work.mean, lane, mean)
        for at in range(lane, group * size, size):
            store(work.patches, at, (load(work.patches, at) - mean) * inside)


@inner
def _regress(ridge: float, gain: float, work: Buffers) -> None:
    """mixing = I - gain ridge (X Xᵀ + ridge I)⁻¹ (I - 11ᵀ/K), for the K centred patches X."""
    mixing = work.mixing
    group = work.mixing.shape[0]
    gram(work.patches, work.transposed, mixing)
    trace = 0.0
    for n in range(group):
        trace += mixing[n, n]
    # Raising only the inverted ridge errs towards leaving such a group as it is.
    stable = max(ridge, SMALLEST_RIDGE * trace)
    scale = splat(1 / stable)
    for at in range(0, mixing.size, LANES):
        store(mixing, at, fma(load(mixing, at), scale, load(work.identity, at)))
    negated_inverse(mixing, work.identity, work.pivots, work.panel, work.solved)
    pull = gain * ridge / stable
    for at in range(0, mixing.size, LANES):
        store(mixing, at, fma(load(mixing, at), splat(pull), load(work.identity, at) + splat(pull / group)))


@inner
def _put_back(
    sums: np.ndarray, trust: np.ndarray, start: int, layout: Layout, short: bool, work: Buffers
) -> None:
    """Add each filtered patch, weighted by the reciprocal of the noise variance that it keeps."""
    group, size = work.filtered.shape
    for n in range(group):
        kept = splat(0)
        for column in range(0, group, LANES):
            row = load(work.mixing, n * group + column)
            kept = fma(row, row, kept)
        weight = np.float32(1) / min(lane_sum(kept), np.float32(1))
        at = start + work.members[np.uint64(n)]
        trust.flat[at] += weight
        for lane in range(0, size, LANES):
            patch = load(work.filtered, n * size + lane) + load(work.mean, lane)
            patch = patch * load(layout.taper, lane) * splat(weight)
            a, b, c, d = _runs(layout, lane, short)
            if short:
                add_quarters(sums, at + a, at + b, at + c, at + d, patch)
            else:
                add_halves(sums, at + a, at + b, patch)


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

    `images` are (channel, z, y, x). Groups are matched in the first channel of the first, regressed on the
    second and applied to the third. Each entry of the `references` along z, y and x is a patch's coordinate
    and its search window's. The compiler knows the lengths of the tuples in `known`: the patch's side, and
    the planes that a vector of candidates spans.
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
                score_window(guide, search, patch, paired, reference, corner, work.keys)
                # Even among identical patches, the reference is a member.
                work.keys[search.own[z - front, y - top, x - left]] = 0
                select_nearest(work.keys, work.members)
                for n in range(work.members.size):
                    work.members[n] = search.candidates[np.uint64(work.members[n])]
                for channel in range(len(noisy)):
                    start = channel * noisy.shape[1] * search.plane + corner
                    _gather(pilot, start, layout, short, work)
                    _regress(ridge, gain, work)
                    _gather(noisy, start, layout, short, work)
                    multiply(work.mixing, work.patches, work.filtered)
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
