"""All that is known of an image's noise."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from nltile.errors import InputError
from nltile.noise.blocks import AMPLE, SIDE, STRIDE, Blocks, flat
from nltile.noise.channels import Family, find_families
from nltile.noise.correlation import Correlation, fit_correlation
from nltile.noise.curve import Curve, fit_curve

FORMAT = 1
HIGH, MIDDLE, INNER = (0.5, 1.0), (0.25, 0.5), (0.2, 0.8)  # bands of frequencies
LEAST_RATIO = 0.25  # scaling channels to equal noise stops here, or a clean one would swamp the rest
LEAST_TRUST = 0.01  # keeps σ above zero

# Fitted by benchmarks/fit/noise.py.
CLIPPED = 0.002  # share of the pixels at one end of the range
UNCLIPPED = 0.125  # share of the blocks that must be left without those pixels
COLOURED = 3  # with this many times more in the middle band, noise is too faint to measure in the high one
FEW_PHOTONS = 6  # under this count, the noise itself varies too much from block to block
BRIGHT = 0.25  # share of the blocks that must have more
FLOOR = 0.52  # of its variance, pure noise leaves a little more than this in the quietest 1% of blocks
DISTRUST = 0.75  # σ falls by this power of what those blocks lack
QUIETEST = 0.1  # a component's noise counts as at least this share of its channels'
MOST_SATURATED = 0.25  # share of the pixels; leaving out more would leave too few whole blocks


@dataclass(frozen=True)
class NoiseModel:
    """Each channel's curve makes its noise constant. Then each family is rotated, and each of its components
    has a correlation of its own, which also captures noise that the channels share.
    """

    curves: list[Curve]
    families: list[Family]  # of the channels that have noise
    correlations: list[Correlation]  # of the families' components, in order

    @staticmethod
    def fit(windows: list[np.ndarray], kind: str, sigma: float | None) -> NoiseModel:
        """From (channel, y, x) windows in which missing pixels are NaN."""
        channels = range(len(windows[0]))
        white = kind == "gaussian" or sigma == 0 or (sigma is not None and kind != "poisson")
        if white and sigma is not None:
            fits = [(Curve(sigma, _middle(windows, c)), Correlation()) for c in channels]
        else:
            windows = _unclipped(windows)
            fits = [_fit_channel([w[c] for w in windows], white, kind == "poisson") for c in channels]
        curves = [fits[c][0] if fits[c][0].sigma else Curve(0.0, _middle(windows, c)) for c in channels]
        if white and len(curves) == 1:
            count = bool(curves[0].sigma)
            return NoiseModel(curves, [Family([0], [[1.0]])] * count, [Correlation()] * count)
        even = [np.stack([_stabilised(window[c], curves[c]) for c in channels]) for window in windows]
        families = find_families(even, [c for c in channels if curves[c].sigma])
        correlations = []
        for family in families:
            if white or len(family.channels) == 1:
                correlations += [replace(fits[c][1], sigma=1.0) for c in family.channels]
            else:
                # Against what the same measure gives for the channels, so that its bias cancels.
                usual = float(np.mean([fits[c][1].sigma for c in family.channels]))
                correlations += _fit_components([window[family.channels] for window in even], family, usual)
        return NoiseModel(curves, families, correlations)

    @staticmethod
    def from_json(stored: Any) -> NoiseModel:
        try:
            if stored["format"] > FORMAT:
                raise InputError("The noise model was written by a newer nltile; upgrade to use it.")
            parts = {"curves": Curve, "families": Family, "correlations": Correlation}
            fields = {name: [kind(**part) for part in stored[name]] for name, kind in parts.items()}
            model = NoiseModel(**fields)
            numbers = [
                float(value) for part in (*model.curves, *model.correlations) for value in vars(part).values()
            ]
            members = [channel for family in model.families for channel in family.channels]
            squares = all(np.shape(family.basis) == (len(family.channels),) * 2 for family in model.families)
            noisy = [c for c, curve in enumerate(model.curves) if curve.sigma > 0]
            complete = sorted(members) == noisy and len(noisy) == len(model.correlations)
            if np.isfinite(numbers).all() and squares and complete:
                return model
        except InputError:
            raise
        except (TypeError, KeyError, ValueError):
            pass
        raise InputError("That is not a noise model; 'nltile info IN --noise-out FILE' writes one.")

    def to_json(self) -> dict[str, Any]:
        return {"format": FORMAT} | asdict(self)

    @property
    def sigmas(self) -> list[float]:
        """Each channel's deviation at its typical brightness."""
        return [curve.sigma for curve in self.curves]

    @property
    def ratios(self) -> list[float]:
        """Each channel's noise over the noisiest one's."""
        loudest = max(self.sigmas)
        return [max(sigma / loudest, LEAST_RATIO) if loudest else 1.0 for sigma in self.sigmas]

    def describe(self, low: float, high: float) -> str:
        """In words, for an image with this range."""
        if not any(self.sigmas):
            return "no noise"
        parts = [f"σ {_listed(self.sigmas)}"]
        if any(curve.gain for curve in self.curves):
            dark, bright = (
                _listed([float(curve.deviation(level)) for curve in self.curves]) for level in (low, high)
            )
            parts.append(
                f"varying with brightness: σ {dark} at value {low:.4g}, σ {bright} at value {high:.4g}"
            )
        shared = max(max(part.neighbours) for part in self.correlations)
        parts.append(f"correlated at up to {shared:.2f} between neighbours" if shared else "white")
        return "; ".join(parts)


def _listed(values: list[float]) -> str:
    return " / ".join(f"{value:.3g}" for value in (values[:1] if len(set(values)) == 1 else values))


def _middle(windows: list[np.ndarray], channel: int) -> float:
    values = np.concatenate([window[channel, ::5, ::5].ravel() for window in windows])
    values = values[np.isfinite(values)]
    return float(np.partition(values, len(values) // 2)[len(values) // 2]) if len(values) else 0.0


def _unclipped(windows: list[np.ndarray]) -> list[np.ndarray]:
    """With NaN where a channel is clipped at black, unless its zeros are for want of photons."""
    windows = [window.copy() for window in windows]
    for channel in range(len(windows[0])):
        planes = [window[channel] for window in windows]
        values = np.concatenate([plane.ravel() for plane in planes])
        if not np.isfinite(values).any() or np.mean(values == (black := np.nanmin(values))) < CLIPPED:
            continue
        rest = Blocks.of([np.where(plane == black, np.nan, plane) for plane in planes])
        ample = len(rest.means) >= max(AMPLE, UNCLIPPED * values.size / STRIDE**2)
        if ample and not fit_curve(rest, HIGH, may_vary=True).gain:
            for plane in planes:
                plane[plane == black] = np.nan
    return windows


def _fit_channel(windows: list[np.ndarray], white: bool, poisson: bool) -> tuple[Curve, Correlation]:
    blocks = Blocks.of(windows)
    if white or not len(blocks.means):
        return fit_curve(blocks, HIGH, may_vary=False), Correlation()
    quiet = blocks.where(flat(blocks.band(0, 0.5)))
    coloured = quiet.band(*MIDDLE).mean() > COLOURED * quiet.band(*HIGH).mean() > 0
    for band, may_vary in [(MIDDLE, True), (MIDDLE, poisson)] * bool(coloured) + [(HIGH, True)]:
        curve = fit_curve(blocks, band, may_vary=may_vary, must_vary=poisson)
        even = Blocks.of([_stabilised(window, curve) for window in windows]) if curve.gain else blocks
        found = fit_correlation(even)
        if found.share:
            break
    if not curve.sigma or not found.sigma:
        return curve, Correlation()
    power = found.power(band)
    found = replace(found, sigma=found.sigma * power**0.5 / (1 if curve.gain else curve.sigma))
    curve = curve.scaled(power**-0.5)
    return curve.scaled(_trust(blocks, curve, found)), found


def _fit_components(windows: list[np.ndarray], family: Family, usual: float) -> Iterator[Correlation]:
    """From stabilised windows of the family's channels, with σ as a share of `usual`."""
    # Once channels are mixed, their saturation could no longer be told.
    tops = np.fmax.reduce([np.fmax.reduce(window, axis=(1, 2), keepdims=True) for window in windows])
    unsaturated = [np.where(window < tops, window, np.nan) for window in windows]
    if np.mean([np.isnan(window).any(axis=0).mean() for window in unsaturated]) <= MOST_SATURATED:
        windows = unsaturated
    rotated = [np.einsum("rc,cyx->ryx", family.basis, window) for window in windows]
    for row in range(len(family.channels)):
        found = fit_correlation(Blocks.of([window[row] for window in rotated]))
        yield replace(found, sigma=max(found.sigma / usual, QUIETEST) if found.sigma or row else 1.0)


def _trust(blocks: Blocks, curve: Curve, found: Correlation) -> float:
    """1 for noise, less for a fine texture taken for it: no block is much quieter than its noise."""
    variance = curve.deviation(blocks.means) ** 2
    usable = variance > FEW_PHOTONS * curve.gain**2
    if usable.sum() < max(AMPLE, BRIGHT * len(usable)) or blocks.energies.shape[1:] != (SIDE, SIDE):
        return 1.0
    energies = Blocks(blocks.means, blocks.energies / found.variances()).band(*INNER)
    quietest = np.quantile(energies[usable] / variance[usable], 0.01)
    return float(np.clip(quietest / FLOOR, LEAST_TRUST, 1) ** DISTRUST)


def _stabilised(plane: np.ndarray, curve: Curve) -> np.ndarray:
    return curve.stabilise((plane - curve.centre) / (curve.sigma or 1))
