"""Blocks of up to 16 × 16 pixels in the DCT. Matrices are padded with zeros to that side."""

import numpy as np

from nltile.kernels.algebra import multiply
from nltile.kernels.compiling import inner, kernel
from nltile.kernels.simd import LANES, buffer, fma, lane_sum, load, splat, store


def dct(size: int) -> np.ndarray:
    """The orthonormal cosines, as rows."""
    basis = np.cos(np.pi / size * np.outer(np.arange(size), np.arange(size) + 0.5))
    return basis / np.linalg.norm(basis, axis=1, keepdims=True)


def as_columns(rows: np.ndarray) -> np.ndarray:
    out = buffer(LANES, LANES)
    out[: rows.shape[1], : rows.shape[0]] = rows.T
    return out


@inner
def _both_ways(block: np.ndarray, down: np.ndarray, across: np.ndarray, spare: np.ndarray) -> None:
    """block = downᵀ block across."""
    multiply(block, down, spare)
    multiply(spare, across, block)


@inner
def _cut(plane: np.ndarray, corner: int, level: float, block: np.ndarray) -> None:
    """Less a level near its own, so that float32 resolves its noise."""
    for y in range(LANES):
        store(block, y * LANES, load(plane, corner + y * plane.shape[1]) - splat(level))


@kernel
def block_energies(
    plane: np.ndarray,
    corners: np.ndarray,
    cosines: tuple[np.ndarray, np.ndarray],
    pool: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """For the block at each corner, its squared coefficients but the first.

    Unless `pool` is zero, it averages them along y and along x.
    """
    block, spare = work[0], work[1]
    for n in range(len(corners)):
        _cut(plane, corners[n], plane.flat[corners[n]], block)
        _both_ways(block, cosines[0], cosines[1], spare)
        for at in range(0, block.size, LANES):
            row = load(block, at)
            store(block, at, row * row)
        block[0, 0] = 0
        if pool[0, 0]:
            _both_ways(block, pool, pool, spare)
        for u in range(out.shape[1]):
            for v in range(out.shape[2]):
                out[n, u, v] = block[u, v]


@inner
def _wiener(pilot: np.ndarray, rest: np.ndarray, noise: float, strong: float) -> tuple[float, float]:
    """`rest`, the noisy block less the pilot, becomes the filtered block less the pilot.

    Returns the share of the coefficients that pass, and of those with a power well over `strong`.
    """
    pilot[0, 0] = 1e9  # the mean passes whole
    passed = large = splat(0)
    for at in range(0, pilot.size, LANES):
        known = load(pilot, at)
        power = known * known
        inverse = splat(1) / (power + splat(noise))
        store(rest, at, (power * load(rest, at) - splat(noise) * known) * inverse)
        passed = fma(power, inverse, passed)
        large += power / (power + splat(strong))
    return lane_sum(passed) / pilot.size, lane_sum(large) / pilot.size


@kernel
def wiener_changes(
    estimate: np.ndarray,
    noisy: np.ndarray,
    corners: np.ndarray,
    cosines: tuple[np.ndarray, np.ndarray],
    taper: np.ndarray,
    levels: tuple[float, float, float],
    work: np.ndarray,
    sums: np.ndarray,
    trust: np.ndarray,
) -> None:
    """Add what a Wiener filter of each block would change in a plane's estimate to `sums`, and its weight to
    `trust`. `cosines` are the transform and its inverse; `levels` the noise's power, a strong coefficient's,
    and how fast the change fades with the share of those.
    """
    noise, strong, fading = levels
    pilot, rest, spare = work[0], work[1], work[2]
    stride = estimate.shape[1]
    for corner in corners:
        _cut(estimate, corner, estimate.flat[corner], pilot)
        for y in range(LANES):
            at = corner + y * stride
            store(rest, y * LANES, load(noisy, at) - load(estimate, at))
        _both_ways(pilot, cosines[0], cosines[0], spare)
        _both_ways(rest, cosines[0], cosines[0], spare)
        passed, large = _wiener(pilot, rest, noise, strong)
        _both_ways(rest, cosines[1], cosines[1], spare)
        trust.flat[corner] += 1 / passed
        across = load(taper, 0) * splat(1 / passed / (1 + fading * large))
        for y in range(LANES):
            at = corner + y * stride
            store(sums, at, fma(load(rest, y * LANES), across * splat(taper[y]), load(sums, at)))
