"""Fit a noise model to a sample: each channel's curve, then each component's spectrum and level."""

from dataclasses import replace

import numpy as np

from nltile.noise.blocks import AMPLE, SIDE, STRIDES, WIDE, Blocks, Places, flat
from nltile.noise.channels import Family, find_families
from nltile.noise.curve import Curve
from nltile.noise.bend import Loudness
from nltile.noise.flat_spectrum import Measured, measure_spectrum, ring_means
from nltile.noise.levels import is_white, noise_powers
from nltile.noise.line import fit_line
from nltile.noise.model import NoiseModel
from nltile.noise.spectrum import Colour, Spectrum

HIGH, MIDDLE = (0.5, 1.0), (0.25, 0.5)  # bands of frequencies

# Fitted by benchmarks/fit/noise.py.
CLIPPED = 0.002  # share of the pixels at one end of the range
UNCLIPPED = 0.125  # share of the blocks that must be left without those pixels
COLOURED = 3  # with this many times more in the middle band, noise is too faint to measure in the high one
FEW_PHOTONS = 6  # under this count, the noise itself varies too much from block to block
BRIGHT = 0.25  # share of the blocks that must have more
FLOOR = 0.85  # the σ that no place is without is at least this share of white noise's


def fit_noise(windows: list[np.ndarray], kind: str, sigma: float | None) -> NoiseModel:
    """From (channel, y, x) windows in which missing pixels are NaN."""
    height, width = np.min([window.shape[1:] for window in windows], axis=0)
    stacks = np.stack([window[:, :height, :width] for window in windows], axis=1)
    if sigma == 0 or (sigma is not None and kind != "poisson"):
        return _white([Curve(sigma, _middle(stack)) for stack in stacks], stacks)
    if kind == "gaussian":
        lines = [fit_line(Blocks.of(_unclipped(stack)), HIGH, may_vary=False) for stack in stacks]
        return _white([_centred(line, stack) for line, stack in zip(lines, stacks, strict=True)], stacks)
    fits = [_fit_channel(stack, kind == "poisson") for stack in stacks]
    curves = [curve for curve, _ in fits]
    even = _stabilised(stacks, curves)
    families = _families(even, curves)
    spectra: list[Colour] = []
    for family in families:
        own = family.channels
        spectra += _fit_family(stacks[own], even[own], family, [fits[channel] for channel in own])
    return NoiseModel(curves, families, spectra).normalised()


def _white(curves: list[Curve], stacks: np.ndarray) -> NoiseModel:
    families = _families(_stabilised(stacks, curves) if len(curves) > 1 else stacks, curves)
    return NoiseModel(curves, families, [Spectrum() for curve in curves if curve.sigma])


def _families(even: np.ndarray, curves: list[Curve]) -> list[Family]:
    return find_families(list(even.swapaxes(0, 1)), [c for c, curve in enumerate(curves) if curve.sigma])


def _stabilised(stacks: np.ndarray, curves: list[Curve]) -> np.ndarray:
    pairs = zip(stacks, curves, strict=True)
    return np.array([c.stabilise((stack - c.centre) / (c.sigma or 1)) for stack, c in pairs], np.float64)


def _middle(stack: np.ndarray) -> float:
    values = stack[:, ::5, ::5].ravel()
    values = values[np.isfinite(values)]
    return float(np.partition(values, len(values) // 2)[len(values) // 2]) if len(values) else 0.0


def _centred(curve: Curve, stack: np.ndarray) -> Curve:
    return curve if curve.sigma else Curve(0.0, _middle(stack))


def _unclipped(stack: np.ndarray) -> np.ndarray:
    """With NaN where it is clipped at black, unless its zeros are for want of photons."""
    black = stack == np.fmin.reduce(stack, axis=None)
    if black.mean() < CLIPPED:
        return stack
    without = np.where(black, np.nan, stack)
    rest = Blocks.of(without)
    ample = len(rest.means) >= max(AMPLE, UNCLIPPED * stack.size / STRIDES[SIDE][0] ** 2)
    return without if ample and not fit_line(rest, HIGH, may_vary=True).gain else stack


def _measured(stack: np.ndarray, places: Places) -> Measured | None:
    enough = places.shape == (WIDE, WIDE) and places.usable.sum() >= AMPLE
    return measure_spectrum(Blocks.of(stack, places), (WIDE / places.stride) ** 2 / 4) if enough else None


def _fit_channel(stack: np.ndarray, poisson: bool) -> tuple[Curve, bool]:
    """Its curve, and whether the noise has enough photons to be measured further."""
    unclipped = _unclipped(stack)
    blocks = Blocks.of(unclipped)
    if not len(blocks.means):
        return Curve(0.0, _middle(stack)), False
    quiet = blocks.where(flat(blocks.band(0, 0.5)))
    coloured = quiet.band(*MIDDLE).mean() > COLOURED * quiet.band(*HIGH).mean() > 0
    line = fit_line(blocks, MIDDLE if coloured else HIGH, may_vary=poisson or not coloured, must_vary=poisson)
    if not line.sigma or _bright(blocks.means, line).mean() < BRIGHT:
        return _centred(line, stack), False
    even = _stabilised(stack[None], [line])[0]
    if (found := _measured(even, Places.of(unclipped, WIDE))) is None:
        return line, False
    rings = ring_means(found.sure)
    if line.gain and not poisson and rings[2] > COLOURED * rings[4]:  # the line followed the picture's detail
        line = fit_line(blocks, MIDDLE, may_vary=False)
        even = _stabilised(stack[None], [line])[0]
        found = _measured(even, Places.of(unclipped, WIDE)) or found
    spectrum = Spectrum() if is_white(found.sure) else Spectrum.of(found.sure)
    places = Places.of(stack, clipped=True)
    means = places.reduced(np.add, stack)[places.usable] / SIDE**2
    blocks = Blocks(means, Blocks.of(even, places).energies)
    bend = Loudness.of(blocks, spectrum).where(_bright(means, line)).bend(line.sigma * spectrum.sigma)
    # The family sets the level. This steadier measure only scales its channels alike, before they are mixed.
    level = fit_line(blocks, (MIDDLE[0], 1), may_vary=False).sigma or 1
    return replace(line.scaled(level), bend=bend), True


def _bright(means: np.ndarray, curve: Curve) -> np.ndarray:
    return curve.deviation(means) ** 2 > FEW_PHOTONS * curve.gain**2


def _fit_family(
    stacks: np.ndarray, even: np.ndarray, family: Family, fits: list[tuple[Curve, bool]]
) -> list[Spectrum]:
    """Its components' spectra."""
    wide, small = (_common_places(stacks, side) for side in (WIDE, SIDE))
    components = np.einsum("rc,cnyx->rnyx", family.basis, even)
    measures = [_measured(c, wide) for c in components] if any(fit[1] for fit in fits) else [None]
    found = [measure for measure in measures if measure]
    if not found:
        return [Spectrum()] * len(components)
    spans = [np.ptp(stack[np.isfinite(stack)]) / fit[0].sigma for stack, fit in zip(stacks, fits, strict=True)]
    powers = noise_powers(found, float(np.mean(spans)))
    return [_spectrum(power, c, small) for power, c in zip(powers, components, strict=True)]


def _spectrum(power: np.ndarray, stack: np.ndarray, places: Places) -> Spectrum:
    measured = Spectrum.of(power)
    if not is_white(power):
        return measured
    sigma = fit_line(Blocks.of(stack, places), HIGH, may_vary=False).sigma
    return Spectrum(min(sigma, measured.sigma / FLOOR) or measured.sigma)


def _common_places(stacks: np.ndarray, side: int) -> Places:
    """Once channels are mixed, their saturation could no longer be told."""
    each = [Places.of(stack, side) for stack in stacks]
    usable = np.all([places.usable for places in each], axis=0)
    if usable.sum() < AMPLE:
        usable = Places.of(stacks.sum(axis=0), side).usable
    return replace(each[0], usable=usable)
