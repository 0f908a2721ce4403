"""One pass of patch-group filtering: match, regress, put back."""

from typing import NamedTuple

import numpy as np

from nltile.kernels.algebra import BLOCK, gram, multiply, negated_inverse
from nltile.kernels.compiling import inner, kernel
from nltile.kernels.matching import score_window, select_nearest
from nltile.kernels.simd import LANES, add_halves, buffer, fma, lane_sum, load, load_halves, splat, store

# float32 cannot invert a matrix whose ridge is a smaller share of its trace than this.
SMALLEST_RIDGE = 1e-5


class Layout(NamedTuple):
    """How a patch lies in vectors: as runs of 8 pixels along its rows, two runs to a vector."""

    runs: np.ndarray  # offset of each run from the patch's corner
    inside: np.ndarray  # per lane, 1 in the patch and 0 beyond it
    taper: np.ndarray  # per lane, its weight when the patch is put back
    candidates: np.ndarray  # offset of each candidate from the search window's corner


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


def prepare(taper: np.ndarray, group: int, window: tuple[int, int], stride: int) -> tuple[Layout, Buffers]:
    patch = len(taper)
    starts = [(y, x) for y in range(patch) for x in range(0, patch, 8)]
    size = (len(starts) + 1) // 2 * LANES
    runs = np.zeros(size // 8, np.int64)
    weights = buffer(size)
    for n, (y, x) in enumerate(starts):
        runs[n] = y * stride + x
        weights[8 * n : 8 * n + min(8, patch - x)] = taper[y] * taper[x : x + 8]
    candidates = np.add.outer(np.arange(window[0]) * stride, np.arange(window[1])).ravel()
    work = Buffers(
        keys=buffer(*window),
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
    return Layout(runs, np.sign(weights), weights, candidates), work


@inner
def _gather(image: np.ndarray, start: int, layout: Layout, work: Buffers) -> None:
    """The members' patches, less their mean patch."""
    group, size = work.patches.shape
    for lane in range(0, size, LANES):
        low, high = start + layout.runs[lane // 8], start + layout.runs[lane // 8 + 1]
        even = odd = splat(0)
        for n in range(0, group, 2):
            a, b = work.members[np.uint64(n)], work.members[np.uint64(n + 1)]
            even += load_halves(image, a + low, a + high)
            odd += load_halves(image, b + low, b + high)
        mean = (even + odd) * splat(1 / group)
        inside = load(layout.inside, lane)
        store(work.mean, lane, mean)
        for n in range(group):
            at = work.members[np.uint64(n)]
            store(work.patches, n * size + lane, (load_halves(image, at + low, at + high) - mean) * inside)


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
def _put_back(sums: np.ndarray, trust: np.ndarray, start: int, layout: Layout, work: Buffers) -> None:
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
            low, high = layout.runs[np.uint64(lane // 8)], layout.runs[np.uint64(lane // 8 + 1)]
            add_halves(sums, at + low, at + high, patch * load(layout.taper, lane) * splat(weight))


@kernel
def filter_groups(
    guide: np.ndarray,
    pilot: np.ndarray,
    noisy: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    taper: tuple[float, ...],
    ridge: float,
    gain: float,
    layout: Layout,
    work: Buffers,
    sums: np.ndarray,
    trust: np.ndarray,
) -> None:
    """Filter the group of every reference patch, adding patches to `sums` and their weights to `trust`.

    Each entry of `rows` and `columns` is a reference's coordinate and its search window's. Groups are
    matched in `guide` (y, x), regressed on `pilot` and applied to `noisy` (channel, y, x). The length of
    `taper` is the patch's side, known to the compiler because it is a tuple.
    """
    channels, height, stride = noisy.shape
    for i in range(len(rows)):
        y, top = rows[i, 0], rows[i, 1]
        for j in range(len(columns)):
            x, left = columns[j, 0], columns[j, 1]
            corner = top * stride + left
            score_window(guide, stride, len(taper), y * stride + x, corner, work.keys)
            work.keys[y - top, x - left] = 0  # even among identical patches, the reference is a member
            select_nearest(work.keys, work.members)
            for n in range(work.members.size):
                work.members[n] = layout.candidates[np.uint64(work.members[n])]
            for channel in range(channels):
                start = channel * height * stride + corner
                _gather(pilot, start, layout, work)
                _regress(ridge, gain, work)
                _gather(noisy, start, layout, work)
                multiply(work.mixing, work.patches, work.filtered)
                _put_back(sums, trust, start, layout, work)


@kernel
def normalise(sums: np.ndarray, trust: np.ndarray, taper: tuple[float, ...], line: np.ndarray) -> None:
    """Divide `sums` by the weight that each pixel received: `trust` spread from the corners by the taper.

    `line` is a zeroed row with one spare vector in front.
    """
    channels, height, stride = sums.shape
    for channel in range(channels):
        for y in range(height):
            row = (channel * height + y) * stride
            for x in range(0, stride, LANES):
                total = splat(0)
                for n in range(min(len(taper), y + 1)):
                    total = fma(splat(taper[n]), load(trust, row - n * stride + x), total)
                store(line, LANES + x, total)
            for x in range(0, stride, LANES):
                total = splat(1e-20)  # pixels that no patch reached come out as zero
                for n in range(len(taper)):
                    total = fma(splat(taper[n]), load(line, LANES + x - n), total)
                store(sums, row + x, load(sums, row + x) / total)
