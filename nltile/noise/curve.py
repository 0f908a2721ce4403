"""How the noise's variance grows with brightness, and the transform that makes it constant."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nltile.noise.blocks import AMPLE, FEWEST, Blocks, flat

BINS = 14
RATIOS = np.geomspace(1 / 3000, 10, 90)  # of the darkest bin's variance to the brightest's
SMALLEST_ROOT = 1.5**0.5  # the transform of a count of zero

# Fitted by benchmarks/fit/noise.py.
TRIMMED = 0.2  # percent of the blocks, at each end of the range that the bins divide
SKEW = 1.5  # the power that crowds those bins towards the dark end
ABOVE, BELOW = 0.08, 0.06  # how far the log of a bin's variance may lie from the line before it counts less
LEAST_RATIO = 1.35  # by which a slope must change the variance
SLOPE_COST = 0.35  # what a slope must save of a constant's loss
LEAST_VARIANCE = 0.5  # as a share of the quietest bin's


@dataclass(frozen=True)
class Curve:
    """variance = sigma² + gain × (brightness - centre), but never under least²: Poisson-Gaussian noise."""

    sigma: float
    centre: float = 0.0
    gain: float = 0.0
    least: float = 0.0

    def scaled(self, factor: float) -> Curve:
        return Curve(self.sigma * factor, self.centre, self.gain * factor**2, self.least * factor)

    def deviation(self, brightness: float | np.ndarray) -> np.ndarray:
        variance = self.sigma**2 + self.gain * (np.asarray(brightness) - self.centre)
        return np.sqrt(np.maximum(variance, self.least**2))

    def stabilise(self, values: np.ndarray) -> np.ndarray:
        """The generalised Anscombe transform of (brightness - centre) / sigma; straight beyond the floor."""
        if not self.gain:
            return values
        gain, middle, floor = self._relative()
        knee = (floor**2 - middle**2) / gain
        curved = np.maximum(values, knee) if gain > 0 else np.minimum(values, knee)
        root = np.sqrt(np.maximum(middle**2 + gain * curved, 0))
        return 2 * curved / (root + middle) + (values - curved) / floor

    def restore(self, means: np.ndarray) -> np.ndarray:
        """The unbiased inverse, for means of stabilised values (Mäkitalo and Foi, IEEE TIP 2013)."""
        if not self.gain:
            return means
        gain, middle, floor = self._relative()
        knee = 2 * (floor - middle) / gain
        curved = np.maximum(means, knee) if gain > 0 else np.minimum(means, knee)
        d = abs(gain) / (2 * middle + gain * curved)  # 1 / the plain Anscombe transform
        bias = 0.25 + d * (SMALLEST_ROOT / 4 + d * (-11 / 8 + d * 5 / 8 * SMALLEST_ROOT))
        return curved * (middle + gain / 4 * curved) + (means - curved) * floor + gain * bias

    def _relative(self) -> tuple[float, float, float]:
        gain = self.gain / self.sigma
        return gain, (1 + 3 / 8 * gain**2) ** 0.5, ((self.least / self.sigma) ** 2 + 3 / 8 * gain**2) ** 0.5


def fit_curve(blocks: Blocks, band: tuple[float, float], *, may_vary: bool, must_vary: bool = False) -> Curve:
    """The curve of the noise in a band of frequencies. The frequencies below it tell flat blocks."""
    if not len(blocks.means):
        return Curve(0.0)
    rough = blocks.band(0, band[0])
    variance = blocks.band(*band)
    constant = Curve(float(np.sqrt(variance[flat(rough)].mean())), float(np.median(blocks.means)))
    if not may_vary or len(variance) < AMPLE:
        return constant
    # Half of the edges split the blocks evenly, and half the range, which sparse bright objects need.
    shares = np.linspace(0, 1, BINS // 2 + 2)[1:-1]
    low, top = np.percentile(blocks.means, [TRIMMED, 100 - TRIMMED])
    edges = np.unique([*np.quantile(blocks.means, shares), *(low + shares**SKEW * (top - low))])
    bins = np.digitize(blocks.means, edges)
    points = []
    for members in (np.flatnonzero(bins == n) for n in range(bins.max() + 1)):
        if len(members) >= 2 * FEWEST:
            chosen = members[flat(rough[members])]
            means = [values[chosen].mean() for values in (blocks.means, variance, rough)]
            points.append([*means, len(chosen)])
    if len(points) < 3 or min(point[1] for point in points) <= 0:
        return constant
    brightness, measured, roughness, counts = np.array(points).T
    texture = roughness / measured
    purity = texture.min() / texture  # under 1 where even flat blocks hold texture
    position = (brightness - brightness[0]) / np.ptp(brightness)
    weights = np.sqrt(counts) / np.sqrt(counts).sum()

    def fit(ratio: float) -> tuple[float, float, float]:
        """Texture only ever adds to a bin, so the line keeps to the low side, and ignores what is far off."""
        logs = np.log(measured / (ratio + (1 - ratio) * position))
        levels = np.linspace(logs.min(), logs.max(), 60)
        errors = logs - levels[:, None]
        losses = (np.log1p((errors / np.where(errors > 0, ABOVE / purity, BELOW)) ** 2) * weights).sum(axis=1)
        return float(losses.min()), ratio, float(np.exp(levels[losses.argmin()]))

    loss, ratio, brightest = min(map(fit, RATIOS))
    if not must_vary and (1 / LEAST_RATIO < ratio < LEAST_RATIO or loss > fit(1)[0] - SLOPE_COST):
        return constant
    gain = brightest * (1 - ratio) / np.ptp(brightness)
    centre = float(np.clip(blocks.means.mean(), brightness[0], brightness[-1]))
    sigma = np.sqrt(brightest + gain * (centre - brightness[-1]))
    least = np.sqrt(max(LEAST_VARIANCE * brightest * min(ratio, 1) - gain**2, 0))
    return Curve(float(sigma), centre, float(gain), float(least))
