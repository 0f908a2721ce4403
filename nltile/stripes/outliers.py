"""What runs along the stripes and is picture all the same: a frame, a rule, a pillar, a sinogram's outline.

It is known by being far stronger than the stripes of its own width. `strength` scales every limit.
"""

import numpy as np
from scipy import ndimage

from nltile.stripes.bands import deviation
from nltile.stripes.steps import TINY

WIDTHS = (1, 3, 6)  # in columns
SLOPE_WIDTH = 3
FEWEST_WIDTHS = 40  # across a plane, to say how strong stripes of that width are
# Fitted by benchmarks/fit/stripes.py. Each is a multiple of the σ that stripes give.
STEP = 8.0
SHAPE = 7.5
SLOPE = 6.0


def share_of_stripe(steps: np.ndarray, size: float, strength: float) -> np.ndarray:
    """From one down to zero, for steps among which the stripes' have a σ of `size`."""
    return _below(steps, STEP * strength * size)


def plausible(stripes: np.ndarray, strength: float) -> np.ndarray:
    """Fitted (..., column) stripes, without the picture's shapes."""
    parts = []
    for width in WIDTHS:
        broader = ndimage.gaussian_filter1d(stripes, width, truncate=2.5)
        parts.append(stripes - broader)
        stripes = broader
    return np.add.reduce(
        [part * _below(part, SHAPE * strength * deviation(part)) for part in [*parts, stripes]]
    )


def slope_of_picture(steps: np.ndarray, strength: float) -> np.ndarray:
    """Where a plane's mean steps climb for longer than stripes could."""
    steps = np.nan_to_num(steps)
    widths = [width for width in WIDTHS if width == 1 or len(steps) > FEWEST_WIDTHS * width]
    size = max(_as_if_white(np.cumsum(steps), width) for width in widths)
    by_chance = size / (2 * np.pi**0.25 * SLOPE_WIDTH**1.5)  # the norm of a Gaussian's derivative
    slope = ndimage.gaussian_filter1d(steps, SLOPE_WIDTH)
    return np.asarray(slope * (1 - _below(slope, SLOPE * strength * by_chance)))


def _as_if_white(profile: np.ndarray, width: int) -> float:
    """The σ of white stripes as strong at this width. Fourth differences are blind to slow curves."""
    means = ndimage.uniform_filter1d(profile, width)
    differences = np.concatenate([np.diff(means[first::width], 4) for first in range(width)])
    return float(deviation(differences) * np.sqrt(width / 70))


def _below(values: np.ndarray, limit: float) -> np.ndarray:
    """Falls steeply from one to zero at the limit."""
    ratio = np.square(np.minimum(np.abs(values) / (float(limit) + TINY), 100))
    return np.asarray(1 / (1 + np.square(np.square(ratio))))
