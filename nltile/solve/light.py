"""How bright each channel of a sample gets, and how dark it can be. Means over blocks hold little noise."""

import numpy as np
from scipy import ndimage

from nltile.noise.curve import Curve
from nltile.operators.photons import LEAST_VARIANCE, Photons
from nltile.solve.sample import BLOCK, block_means

CHANCE = 6 / BLOCK  # in σ: six of a block's own deviations
# There is a background where this share of the blocks lies in the darkest twentieth of their range.
DARK_SHARE = 0.1
DARK_RANGE = 0.05
DARKEST_VARIANCE = 0.02  # the least that the darkest block has, of the typical one
TOGETHER = 0.9  # of the zeros lie in runs, if they are padding
LEAST_LEFT = 0.1  # of the blocks hold no zero, or else zero is the background


def light_levels(windows: list[np.ndarray], curves: list[Curve]) -> dict[str, float]:
    """For channel N, "darkest N" and "brightest N"; "floor N", if no value can lie under one; and
    "offset N", if all lie so far over zero that a zero can only be padding.
    """
    levels: dict[str, float] = {}
    for channel, curve in enumerate(curves):
        means = _means([window[channel] for window in windows])
        darkest, dark, brightest = np.quantile(
            means if len(means) else [curve.centre], [0, DARK_SHARE, 1]
        ).tolist()
        levels |= {f"darkest {channel}": darkest, f"brightest {channel}": brightest}
        chance = CHANCE * float(curve.deviation(darkest))
        floors = [0.0] * (darkest >= -chance)
        floors += [darkest] * (dark - darkest <= DARK_RANGE * (brightest - darkest) + chance)
        if floors:
            levels[f"floor {channel}"] = max(floors)
        if darkest > max(BLOCK * chance, DARK_RANGE**2 * brightest):
            levels[f"offset {channel}"] = darkest
    return levels


def photons_of(curve: Curve, unit: float, darkest: float, brightest: float) -> Photons:
    """The chord of a curve between two brightnesses, in the image's units; level, unless it rises."""
    if not curve.varies or brightest <= darkest:
        return Photons(1.0, 0.0)
    variances = (curve.deviation(np.array([darkest, brightest])) / curve.sigma) ** 2
    dark, bright = np.maximum(variances, DARKEST_VARIANCE).tolist()
    slope = (bright - dark) / (brightest - darkest)
    base = dark + slope * (curve.centre - darkest)
    return Photons(base, slope * unit) if slope > 0 and base >= LEAST_VARIANCE else Photons(1.0, 0.0)


def _means(planes: list[np.ndarray]) -> np.ndarray:
    """Of the blocks that touch neither a missing pixel nor padding."""
    every, unpadded = (
        np.concatenate([block_means(plane[None]).ravel() for plane in part])
        for part in (planes, map(_without_padding, planes))
    )
    every, unpadded = every[np.isfinite(every)], unpadded[np.isfinite(unpadded)]
    return unpadded if len(unpadded) >= LEAST_LEFT * len(every) else every


def _without_padding(plane: np.ndarray) -> np.ndarray:
    """With NaN for its zeros, if they lie together. The dark between counts is scattered."""
    zeros = plane == 0
    if not zeros.any():
        return plane
    runs = ndimage.grey_opening(zeros, (BLOCK, 1)) | ndimage.grey_opening(zeros, (1, BLOCK))
    return np.where(zeros, np.nan, plane) if runs.sum() > TOGETHER * zeros.sum() else plane
