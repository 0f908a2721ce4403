"""Fit the bend of a noise curve. At any brightness, no place is much quieter than its noise."""

from __future__ import annotations

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from nltile.noise.blocks import Blocks, by_brightness
from nltile.noise.places import AMPLE
from nltile.noise.spectrum import Colour

SHADING = 0.1  # frequencies up to this, a block's mean and its two slopes, hold shading
FACTORS = (0.3, 5.0)  # the limits of a bend

# Fitted by benchmarks/fit/noise.py.
QUIET, MIDDLING = 0.1, 0.4  # the quantiles that give a bin's level, and show whether noise sets it
PURITY = 7.0  # a bin counts by this power of how narrow its spread is
LEAST_PURITY = 0.15  # impure bins stiffen the bend, down to this purity
STIFFNESS = 0.0015  # of the bend, where all bins are pure
MOST_SLOPE = 0.15  # of σ against brightness
LEAST_BEND = 1.25  # by which a bend must change the deviation


@dataclass(frozen=True)
class Loudness:
    """Each block's energy over that of the noise, in the frequencies where the noise stands out."""

    means: np.ndarray
    ratios: np.ndarray
    freedom: float  # of the χ² law that they follow in pure noise

    @staticmethod
    def of(blocks: Blocks, noise: Colour) -> Loudness:
        variances = noise.variances() * noise.sigma**2
        used = blocks.frequency > SHADING
        seen = np.quantile(blocks.energies[:: max(len(blocks.means) // 1000, 1)], 0.5, axis=0)
        shares = used * (variances / np.maximum(seen, 1e-6 * seen.max() + 1e-30)) ** 2
        shares /= shares.sum()
        return Loudness(blocks.means, blocks.weighed(shares / variances), float(1 / np.square(shares).sum()))

    def where(self, chosen: np.ndarray) -> Loudness:
        return Loudness(self.means[chosen], self.ratios[chosen], self.freedom)

    def level(self, quantile: float) -> float:
        """The variance, over the noise's, at which pure noise would have this quantile."""
        spread = 2 / 9 / self.freedom  # Wilson and Hilferty's approximation of χ²
        root = max(NormalDist(1 - spread, spread**0.5).inv_cdf(quantile), 0.1)
        return max(float(np.quantile(self.ratios, quantile)), 1e-12) / root**3

    def bend(self, sigma: float) -> list[list[float]]:
        """Factors on the deviation by brightness, 1 at the typical one; none if they hardly differ."""
        bins = [self.where(members) for members in by_brightness(self.means)] if len(self.means) else []
        # Hot pixels lift their blocks into bins of their own, which are louder than any bend.
        loudest = FACTORS[1] ** 2 * np.median([part.level(QUIET) for part in bins] or [0])
        bins = [part for part in bins if part.level(QUIET) < loudest]
        if len(self.means) < AMPLE or len(bins) < 3:
            return []
        brightness = np.array([part.means.mean() for part in bins])
        quiet, middling = (np.array([part.level(q) for part in bins]) for q in (QUIET, MIDDLING))
        counts = np.sqrt([len(part.means) for part in bins])
        purity = np.minimum(quiet / middling, 1) ** PURITY
        logs = _smooth_floor(brightness, np.log(quiet) / 2, counts / counts.sum(), purity)
        factors = np.clip(np.exp(logs - np.interp(np.median(self.means), brightness, logs)), *FACTORS)
        # Noise spans its own σ in brightness. A steeper bend would blow up the values that stray into it.
        distances = np.abs(brightness - brightness[:, None]) / sigma
        factors = (factors - MOST_SLOPE * distances).max(axis=1)
        if factors.max() < LEAST_BEND * factors.min():
            return []
        return np.stack([brightness, factors], axis=1).tolist()


def _smooth_floor(
    places: np.ndarray, values: np.ndarray, weights: np.ndarray, purity: np.ndarray
) -> np.ndarray:
    """A smooth curve that values under it pull down in full, and those above it pull up by their purity."""
    slopes = np.diff(np.eye(len(places)), axis=0) / np.sqrt(np.diff(places) / np.ptp(places))[:, None]
    stiffness = STIFFNESS / max(weights @ purity, LEAST_PURITY) ** 2 * slopes.T @ slopes
    curve = values
    for _ in range(8):
        pull = weights * np.where(values < curve, 1, purity + 1e-6)
        curve = np.linalg.solve(np.diag(pull) + stiffness, pull * values)
    return curve
