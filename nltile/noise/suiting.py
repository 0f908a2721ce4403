"""Whether a noise model that was fitted to one image is on the scale of another."""

import numpy as np

from nltile.noise.fitting import fit_noise
from nltile.noise.model import NoiseModel

# Another scale changes brightness and noise alike: by 4 from 8 bits to 10, the nearest pair in use.
TOGETHER = 3
ALONE = 12  # where only one of them can be told; the scene or the exposure seldom changes it this much


def scale_against(model: NoiseModel, windows: list[np.ndarray], *, measurable: bool = True) -> float | None:
    """Roughly how many times larger the windows' values are, if that is beyond doubt.

    `measurable` says whether their own noise can be told.
    """
    if not any(model.sigmas):
        return None
    own = fit_noise(windows, "auto", None if measurable else 0)
    levels = [float(np.mean([abs(curve.centre) for curve in part.curves])) for part in (own, model)]
    brightness = levels[0] / levels[1] if levels[0] and levels[1] > max(model.sigmas) else None
    if not any(own.sigmas):
        return brightness if brightness and not 1 / ALONE < brightness < ALONE else None
    noise = max(own.sigmas) / max(model.sigmas)
    if brightness is None:
        return None if 1 / ALONE < noise < ALONE else noise
    return brightness if min(noise, brightness) > TOGETHER or max(noise, brightness) < 1 / TOGETHER else None
