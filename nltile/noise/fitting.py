"""Fit a noise model to a sample: each channel's curve, then each component's spectrum and level."""

import numpy as np

from nltile.noise.blocks import Blocks
from nltile.noise.channel_fit import constant_curve, fit_curve
from nltile.noise.channels import Family, find_families
from nltile.noise.curve import Curve
from nltile.noise.flat_spectrum import measure_spectrum
from nltile.noise.levels import is_white, noise_powers
from nltile.noise.line import HIGH, fit_line
from nltile.noise.model import NoiseModel
from nltile.noise.places import SIDE, WIDE, Places
from nltile.noise.spectrum import Colour, Spectrum

# Fitted by benchmarks/fit/noise.py.
FLOOR = 0.85  # the σ that no place is without is at least this share of white noise's


def fit_noise(windows: list[np.ndarray], kind: str, sigma: float | None) -> NoiseModel:
    """From (channel, y, x) windows in which missing pixels are NaN."""
    height, width = np.min([window.shape[1:] for window in windows], axis=0)
    stacks = np.stack([window[:, :height, :width] for window in windows], axis=1)
    if kind == "gaussian" or sigma == 0 or (sigma is not None and kind != "poisson"):
        curves = [constant_curve(stack, sigma) for stack in stacks]
        families = _families(_evened(stacks, curves) if len(curves) > 1 else stacks, curves)
        return NoiseModel(curves, families, [Spectrum() for curve in curves if curve.sigma])
    fits = [fit_curve(stack, poisson=kind == "poisson") for stack in stacks]
    curves = [curve for curve, _ in fits]
    even = _evened(stacks, curves)
    families = _families(even, curves)
    spectra: list[Colour] = []
    for family in families:
        own = family.channels
        measurable = any(fits[channel][1] for channel in own)
        found = _spectra(stacks[own], even[own], family, curves) if measurable else []
        spectra += found or [Spectrum()] * len(own)
    return NoiseModel(curves, families, spectra).normalised()


def _evened(stacks: np.ndarray, curves: list[Curve]) -> np.ndarray:
    return np.array([curve.evened(stack) for stack, curve in zip(stacks, curves, strict=True)])


def _families(even: np.ndarray, curves: list[Curve]) -> list[Family]:
    return find_families(list(even.swapaxes(0, 1)), [c for c, curve in enumerate(curves) if curve.sigma])


def _spectra(stacks: np.ndarray, even: np.ndarray, family: Family, curves: list[Curve]) -> list[Spectrum]:
    """Of a family's components, from its channels as they are and evened; none if the blocks are too few."""
    components = np.einsum("rc,cnyx->rnyx", family.basis, even)
    wide = Places.common(stacks, WIDE)
    found = [measured for component in components if (measured := measure_spectrum(component, wide))]
    if len(found) < len(components):
        return []
    ranges = np.array([_range(stack) for stack in stacks])
    powers = noise_powers(found, float(np.mean(ranges / [curves[c].sigma for c in family.channels])))
    spectra = list(map(Spectrum.of, powers))
    if whites := [n for n, power in enumerate(powers) if is_white(power)]:
        small = Places.common(stacks, SIDE)  # more of these are flat, so they give σ more exactly
        for n in whites:
            sigma = fit_line(Blocks.of(components[n], small), HIGH, may_vary=False).sigma
            spectra[n] = Spectrum(min(sigma, spectra[n].sigma / FLOOR) or spectra[n].sigma)
    return spectra


def _range(stack: np.ndarray) -> float:
    """Without hot pixels, which are too few and too far out."""
    whole = np.nanmax(stack) - np.nanmin(stack)
    values = stack.ravel()[::3]
    return float(min(whole, 2 * np.ptp(np.quantile(values[np.isfinite(values)], [0.005, 0.995])) or whole))
