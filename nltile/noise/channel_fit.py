"""Fit one channel's curve to (window, y, x) values: its line, and then its bend."""

from dataclasses import replace

import numpy as np

from nltile.noise.bend import Loudness
from nltile.noise.blocks import Blocks, flat
from nltile.noise.curve import Curve
from nltile.noise.flat_spectrum import measure_spectrum, ring_means
from nltile.noise.levels import is_white
from nltile.noise.line import HIGH, MIDDLE, fit_line
from nltile.noise.places import AMPLE, SIDE, WIDE, Places
from nltile.noise.spectrum import Spectrum

BEND_BLOCKS = 2 * AMPLE  # side by side; from fewer, chance alone would make a bend

# Fitted by benchmarks/fit/noise.py.
CLIPPED = 0.002  # share of the pixels at one end of the range
UNCLIPPED = 0.125  # share of the blocks that must be left without those pixels
COLOURED = 3  # with this many times more in the middle band, noise is too faint to measure in the high one
FEW_PHOTONS = 6  # under this count, the noise itself varies too much from block to block
QUIETEST, QUIET_SHARE = 0.01, 0.7  # that quantile of the blocks holds at least this share of the noise
BRIGHT = 0.25  # share of the blocks that must have more


def constant_curve(stack: np.ndarray, sigma: float | None) -> Curve:
    """For white noise of this σ, or of one that is measured."""
    line = Curve(0.0) if sigma is not None else fit_line(Blocks.of(_unclipped(stack)), HIGH, may_vary=False)
    return line if line.sigma else Curve(sigma or 0.0, _middle(stack))


def fit_curve(stack: np.ndarray, *, poisson: bool) -> tuple[Curve, bool]:
    """And whether there are enough blocks and photons to measure a spectrum."""
    unclipped = stack if poisson else _unclipped(stack)
    blocks = Blocks.of(unclipped)
    if not len(blocks.means):
        return Curve(0.0, _middle(stack)), False
    quiet = blocks.where(flat(blocks.band(0, 0.5)))
    coloured = quiet.band(*MIDDLE).mean() > COLOURED * quiet.band(*HIGH).mean() > 0
    line = fit_line(blocks, MIDDLE if coloured else HIGH, may_vary=poisson or not coloured, must_vary=poisson)
    if not line.sigma:
        return Curve(0.0, _middle(stack)), False
    if _bright(blocks.means, line).mean() < BRIGHT:
        return line, False
    wide = Places.of(unclipped, WIDE)
    if not (found := measure_spectrum(line.evened(stack), wide)):
        return line.scaled(_trust(Blocks.of(line.evened(unclipped)))), False
    *_, middle, _, finest = ring_means(found.sure)
    if line.gain and not poisson and middle > COLOURED * finest:  # the line followed the picture's detail
        line = fit_line(blocks, MIDDLE, may_vary=False)
        found = measure_spectrum(line.evened(stack), wide) or found
    return _bent(line, stack, Spectrum() if is_white(found.sure) else Spectrum.of(found.sure)), True


def _trust(even: Blocks) -> float:
    """For want of wide blocks: 1 for noise, and less for texture or specks, which spare some blocks."""
    if len(even.means) < AMPLE or even.energies.shape[1:] != (SIDE, SIDE):
        return 1.0
    return min(Loudness.of(even, Spectrum()).level(QUIETEST) / QUIET_SHARE, 1) ** 0.5


def _bent(line: Curve, stack: np.ndarray, spectrum: Spectrum) -> Curve:
    places = Places.of(stack, clipped=True)
    blocks = Blocks(places.means(stack), Blocks.of(line.evened(stack), places).energies)
    if len(blocks.means) * (places.stride / SIDE) ** 2 < BEND_BLOCKS:
        return line
    bend = Loudness.of(blocks, spectrum).where(_bright(blocks.means, line)).bend(line.sigma * spectrum.sigma)
    # The family sets the level. This steadier measure only scales its channels alike, before they are mixed.
    level = fit_line(blocks, (MIDDLE[0], HIGH[1]), may_vary=False).sigma or 1
    return replace(line.scaled(level), bend=bend)


def _bright(means: np.ndarray, curve: Curve) -> np.ndarray:
    return curve.deviation(means) ** 2 > FEW_PHOTONS * curve.gain**2


def _middle(stack: np.ndarray) -> float:
    values = stack[:, ::5, ::5].ravel()
    values = values[np.isfinite(values)]
    return float(np.partition(values, len(values) // 2)[len(values) // 2]) if len(values) else 0.0


def _unclipped(stack: np.ndarray) -> np.ndarray:
    """With NaN where it is clipped at black, unless its zeros are for want of photons."""
    black = stack == np.fmin.reduce(stack, axis=None)
    if black.mean() < CLIPPED:
        return stack
    without = np.where(black, np.nan, stack)
    places = Places.of(without)
    ample = places.usable.sum() >= AMPLE and places.usable.mean() >= UNCLIPPED
    return without if ample and not fit_line(Blocks.of(without, places), HIGH, may_vary=True).gain else stack
