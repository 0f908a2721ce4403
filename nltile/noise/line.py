"""Fit the straight line that photon noise makes of its variance against brightness."""

import numpy as np

from nltile.noise.blocks import Blocks, by_brightness, flat
from nltile.noise.curve import Curve
from nltile.noise.places import AMPLE

HIGH, MIDDLE = (0.5, 1.0), (0.25, 0.5)  # bands of frequencies
RATIOS = np.geomspace(1 / 3000, 10, 90)  # of the darkest bin's variance to the brightest's

# Fitted by benchmarks/fit/noise.py.
ABOVE, BELOW = 0.08, 0.06  # how far the log of a bin's variance may lie from the line before it counts less
LEAST_RATIO = 1.35  # by which a slope must change the variance
SLOPE_COST = 0.35  # what a slope must save of a constant's loss
LEAST_VARIANCE = 0.5  # as a share of the quietest bin's


def fit_line(blocks: Blocks, band: tuple[float, float], *, may_vary: bool, must_vary: bool = False) -> Curve:
    """The curve of the noise in a band of frequencies. The frequencies below it tell flat blocks."""
    if not len(blocks.means):
        return Curve(0.0)
    rough = blocks.band(0, band[0])
    variance = blocks.band(*band)
    constant = Curve(float(np.sqrt(variance[flat(rough)].mean())), float(np.median(blocks.means)))
    if not may_vary or len(variance) < AMPLE:
        return constant
    points = []
    for members in by_brightness(blocks.means):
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
