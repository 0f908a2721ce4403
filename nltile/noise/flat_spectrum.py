"""Measure the noise's spectrum in the flattest wide blocks, and take off what is left of the picture there.

Two things tell them apart. Noise is the same in the flattest blocks and in the next flattest, where the
picture grows. And the picture's power rises without end towards low frequencies, where that of grains
levels off.
"""

from typing import NamedTuple

import numpy as np

from nltile.noise.blocks import Blocks
from nltile.noise.lattices import between_peaks
from nltile.noise.places import AMPLE, FEWEST, SIDE, WIDE, Places
from nltile.noise.spectrum import CELL_CENTRES, CELL_SHARES

RADIUS = 2 * WIDE * np.hypot(*np.meshgrid(CELL_CENTRES, CELL_CENTRES))  # of each cell, in coefficients
RING = np.digitize(RADIUS, [1.5, 3.2, 6, 11])  # about an octave each; the first holds shading
SHARES = CELL_SHARES * (RADIUS > 0)
RING_SHARES = np.bincount(RING.ravel(), SHARES.ravel())
# The two halves of each ring, as on a chessboard. Blocks are ranked without the half that is measured.
HALF = 2 * RING + np.add.outer(np.arange(SIDE), np.arange(SIDE)) % 2

FEW_APART = 12  # independent blocks in the flattest class; with fewer, a sample is small

# Fitted by benchmarks/fit/noise.py.
FLATTEST, FLAT, USUAL = 0.02, 0.1, 0.3  # the shares of the blocks at which three classes of roughness end
KNEE = 3.0  # in coefficients; above it, each octave counts alike in a block's roughness
FAINT_CELLS = 0.05  # of the mean power; what a cell with less noise holds counts for less
CHANCE = 2.0  # standard errors of growth that are put down to chance
SMALL_WHITE = 12.0  # in a small sample, a lesser fall over the last two octaves may be the picture's
CHANCE_SPREAD = 2.0  # the median block over a quiet one; about 1.6 in pure noise
FADING = 2.8  # the power of its growth by which a ring is taken to fall, in blocks flatter than any
SAME, STEEPER = 1.05, 1.7  # the fall of the flat places' spectrum over that of the others'
LEAST_ALIKE = 0.15  # the share of the doubt and the fading that is left then
BENDING = 0.75  # a ring's expected rise over the next, as a power of that one's rise
LAST_BENDING = 0.44  # the same for the first ring, which cannot be measured
USUAL_FADING = 0.5  # the same power for a usual flat place, of the growth that not all rings share
LEVEL, SLOPING = 1.6, 2.6  # the fall over the last two octaves, of white noise and of the finest texture
UNSEEN = 15.0  # a picture of this power over frequency² cannot be told from flat under unit noise


class Measured(NamedTuple):
    sure: np.ndarray  # in each cell, the power that no place is without
    usual: np.ndarray  # that of a usual flat place
    white: float  # the power of places whose spectrum is level, which no picture's is
    growth: float  # from the flattest places to those, at the middle frequencies
    finest_growth: float  # the same at the highest
    alike: float  # 1 if its shape is the picture's, and less if it is steeper


def ring_means(power: np.ndarray) -> np.ndarray:
    return np.bincount(RING.ravel(), (SHARES * power).ravel()) / RING_SHARES


def tilt(power: np.ndarray) -> float:
    """The factor by which σ differs among the high frequencies, off the axes, where edges lie."""
    profiles = np.concatenate([power[-2:, 2:].mean(axis=0), power[2:, -2:].mean(axis=1)])
    return float(np.sqrt(profiles.max() / profiles.min()))


def measure_spectrum(stack: np.ndarray, places: Places) -> Measured | None:
    """Of (window, y, x) values whose noise has a constant variance, if they have enough wide blocks."""
    if places.shape != (WIDE, WIDE) or places.usable.sum() < AMPLE:
        return None
    blocks = Blocks.of(stack, places)
    overlap = (WIDE / 2 / places.stride) ** 2  # blocks half a side apart are nearly independent
    count = len(blocks.means)
    ends = [max(round(share * count), n * FEWEST) for n, share in enumerate((FLATTEST, FLAT, USUAL), 1)]
    flattest, flat, usual, busy = _by_roughness(blocks, ends)
    # All three fall alike, so that their growth still shows.
    below = np.clip(between_peaks(stack) / flat, 1e-9, 1)
    flattest, flat, usual = below * flattest, below * flat, below * usual
    small = ends[0] / overlap < FEW_APART
    error = np.sqrt(2 / (RING_SHARES * WIDE**2) * overlap / ends[0])
    growth = np.clip(np.log(ring_means(flat) / ring_means(flattest)) - CHANCE * error, 0, 1)
    both = (ends[0] * flattest + (ends[1] - ends[0]) * flat) / ends[1]
    # Texture is as steep as the rest of the picture. Grain much steeper than that may vary without being any.
    alike = float(np.interp(_fall(both) / _fall(busy), [SAME, STEEPER], [1, LEAST_ALIKE]))
    sure = _levelled(both, ring_means(flat) * np.exp(-(1 + FADING * alike) * growth))
    if small and ring_means(sure)[2] < SMALL_WHITE * ring_means(sure)[-1]:
        sure = np.full_like(sure, ring_means(both)[-1])
    later = np.log(ring_means(usual) / ring_means(both))
    later = np.maximum(later - later[1:].min(), 0)
    usual_noise = _levelled(usual, ring_means(usual) * np.exp(-USUAL_FADING * later))
    spread = _spread(blocks) if small else 1.0
    overall = ring_means(usual) / ring_means(flattest)
    return Measured(
        sure,
        usual_noise,
        max(map(_white_power, (flat, usual))),
        max(overall[1:3].min(), spread),
        overall[-1],
        alike,
    )


def _fall(power: np.ndarray) -> float:
    _, coarse, middle, fine, _ = ring_means(power)
    return float(np.sqrt(coarse * middle) / fine)


def _spread(blocks: Blocks) -> float:
    """How much the blocks' energy differs at the middle frequencies, over what chance explains.

    It stands in for growth, which a small sample has too few blocks to show.
    """
    shares = SHARES * np.isin(RING, (1, 2))
    energy = blocks.weighed(
        shares / (np.median(blocks.energies[:: max(len(blocks.means) // 500, 1)], axis=0) + 1e-300)
    )
    quiet, middling = np.quantile(energy, [FLAT / 2, 0.5])
    return float(middling / max(quiet, 1e-300) / CHANCE_SPREAD)


def _white_power(power: np.ndarray) -> float:
    *_, middle, _, finest = ring_means(power)
    return float(finest * np.interp(max(middle / finest, tilt(power)), [LEVEL, SLOPING], [1, 0]))


def _by_roughness(blocks: Blocks, ends: list[int]) -> np.ndarray:
    """The mean power of the classes of blocks that these ranks divide."""
    typical = np.quantile(blocks.energies[:: max(len(blocks.means) // 500, 1)], USUAL, axis=0)
    least = FAINT_CELLS * (typical * SHARES * (RING > 0)).sum() or 1.0
    weights = SHARES * (RING > 0) / (RADIUS**2 + KNEE**2) / (typical + least)
    roughness = blocks.weighed(weights)
    means = np.empty((len(ends) + 1, SIDE, SIDE))
    for half in np.unique(HALF):
        cells = half == HALF
        own = blocks.energies[:, cells]
        order = np.argpartition(roughness - (own * weights[cells]).sum(axis=1), ends)
        means[:, cells] = [own[members].mean(axis=0) for members in np.split(order, ends)]
    return np.maximum(means, 1e-9 * means.max() + 1e-300)


def _levelled(power: np.ndarray, steady: np.ndarray) -> np.ndarray:
    """Each ring keeps its `steady` power, but at least what the rings outside it lead one to expect."""
    seen = ring_means(power)
    kept = np.minimum(steady, seen)
    kept[0] = 0
    kept[1:-1] -= UNSEEN * kept[-1] / ring_means(RADIUS)[1:-1] ** 2
    rise = 1.0
    for ring in reversed(range(len(seen) - 1)):
        expected = kept[ring + 1] * rise ** (BENDING if ring else LAST_BENDING)
        kept[ring] = min(max(kept[ring], expected), seen[ring])
        rise = max(kept[ring] / kept[ring + 1], 1)
    # Where much of a ring was picture, so was the way in which it is spread over the ring.
    trust = (kept / seen)[RING] * (RING > 0)
    spread = _between(kept) * (power / _between(seen)) ** trust
    return spread * (kept / ring_means(spread))[RING]


def _between(rings: np.ndarray) -> np.ndarray:
    return np.exp(np.interp(RADIUS, ring_means(RADIUS), np.log(rings)))
