"""From a picture of a point, (z, y, x), to a kernel: without background, centred, on the image's voxels."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from nltile.errors import InputError
from nltile.operators import spots

SMALLEST = 7  # px; a narrower array has no room for a background
QUIETEST = 1e-5  # of the peak; no camera has so little noise, so less is a computation's ripple
SIGNIFICANT = 4.0  # σ, which noise passes in 3 of 100,000 voxels
SCALES = 4
B_SPLINE = np.array([1, 4, 6, 4, 1]) / 16


class Background(NamedTuple):
    level: float
    spread: float  # its standard deviation


def as_kernel(picture: np.ndarray, steps: Sequence[float], reach: Sequence[int]) -> np.ndarray:
    """`steps` are the image's voxels in the picture's, and `reach` the most of them that are of use."""
    peak = spots.brightest(picture)
    background = background_of(picture, peak)
    spot = np.maximum(picture, 0) if background is None else cleaned(picture, peak, background)
    if background is None and _is_centred(spot):
        if all(step == 1 for step in steps):
            return spot
        centre = np.array(spot.shape) // 2
    else:
        centre = spots.centre_near(spot, peak, spots.widths_at(spot, peak))
    held = np.maximum(centre, np.subtract(spot.shape, 1) - centre) / steps
    return np.maximum(
        spots.resampled(spot, list(centre), np.minimum(held + 0.5, reach).astype(int), steps), 0
    )


def _is_centred(spot: np.ndarray) -> bool:
    """A computed PSF may be lopsided or hollow, and is then right as it is."""
    middle = tuple(size // 2 for size in spot.shape)
    return spot[middle] == spot.max() or np.allclose(ndimage.center_of_mass(spot), middle, rtol=0, atol=0.01)


def background_of(picture: np.ndarray, peak: Sequence[int]) -> Background | None:
    """None for a computed PSF, whose rim is neither noise nor a flat offset but its own light."""
    if min(picture.shape[1:]) < SMALLEST:
        return None
    focus = _near_focus(picture, peak)
    rim = _distance(picture, peak) >= 0.75
    found = at_rim(picture, peak)
    height = float(picture[tuple(peak)]) - found.level
    # Noise differs between neighbours, and between pixels opposite each other. Rings do only the first.
    rough = np.diff(focus, axis=2, append=focus[:, :, -2:-1])[:, rim]
    y, x = (
        np.clip(2 * at - np.arange(size), 0, size - 1) for at, size in zip(peak[1:], rim.shape, strict=True)
    )
    lopsided = (focus - focus[:, y[:, None], x])[:, rim]
    noise = min(_moments(rough).spread, _moments(lopsided).spread) / math.sqrt(2)
    is_noise = noise > max(QUIETEST * height, found.spread / 2)
    is_offset = found.level > 10 * found.spread
    if height > SIGNIFICANT * found.spread:
        return found if is_noise or is_offset else None
    if is_noise and is_offset:
        raise InputError("The PSF shows no spot that stands out from its noise.")
    return None


def at_rim(picture: np.ndarray, peak: Sequence[int]) -> Background:
    return _moments(_near_focus(picture, peak)[:, _distance(picture, peak) >= 0.75])


def cleaned(picture: np.ndarray, peak: Sequence[int], background: Background) -> np.ndarray:
    """Less its background, and zero but for the light that is joined to the peak and stands out."""
    spot = picture - _plane_levels(picture, peak, background)[:, None, None]
    if background.spread > 0:
        spot = _significant(spot, background.spread)
    parts, _ = ndimage.label(spot > 0)
    return np.where(parts == parts[tuple(peak)], np.maximum(spot, 0), 0)


def _near_focus(picture: np.ndarray, peak: Sequence[int]) -> np.ndarray:
    """The planes in which a cone of light is still narrow."""
    reach = len(picture) // 16
    return picture[max(peak[0] - reach, 0) : peak[0] + reach + 1]


def _distance(picture: np.ndarray, peak: Sequence[int]) -> np.ndarray:
    """Of each pixel of a plane from the axis, where 1 is as far as the furthest corner."""
    y, x = (
        (np.arange(size) - at) / max(at, size - 1 - at, 1)
        for at, size in zip(peak[1:], picture.shape[1:], strict=True)
    )
    return np.hypot(y[:, None], x) / math.sqrt(2)


def _moments(values: np.ndarray) -> Background:
    """Without hot pixels. A median would not do: it is blind to counts that are mostly equal."""
    values = np.clip(values, *np.percentile(values, [0.5, 99.5]))
    return Background(float(values.mean()), float(values.std()))


def _plane_levels(picture: np.ndarray, peak: Sequence[int], background: Background) -> np.ndarray:
    """A camera's offset drifts, so each plane has its rim's level, unless the cone has spread that far."""
    distance = _distance(picture, peak)
    rim, ring = distance >= 0.75, (distance >= 0.25) & (distance < 0.5)
    outer, inner = (np.array([_moments(plane[part]).level for plane in picture]) for part in (rim, ring))
    error = background.spread * math.sqrt(1 / rim.sum() + 1 / ring.sum())
    lit = inner - outer > SIGNIFICANT * error
    # A cone that has once passed the ring does not come back, though it grows too even to be told.
    planes = np.arange(len(picture))
    lit = np.where(
        planes > peak[0], _after(lit & (planes > peak[0])), _after((lit & (planes < peak[0]))[::-1])[::-1]
    )
    return np.where(lit, background.level, outer)


def _after(flags: np.ndarray) -> np.ndarray:
    return np.logical_or.accumulate(flags)


def _significant(spot: np.ndarray, noise: float) -> np.ndarray:
    """Each scale of the starlet transform where it stands out, so faint light stays if it is broad."""
    kept = np.zeros_like(spot)
    dimensions = sum(size > 1 for size in spot.shape)
    response = np.ones(1)  # of the smoothing so far, along one axis
    for scale in range(SCALES):
        taps = np.zeros(4 * 2**scale + 1)
        taps[:: 2**scale] = B_SPLINE
        smooth = spot
        for axis in range(3):
            smooth = ndimage.correlate1d(smooth, taps, axis, mode="reflect")
        before, response = np.pad(response, len(taps) // 2), np.convolve(response, taps)
        products = np.array([before @ before, before @ response, response @ response]) ** dimensions
        detail = spot - smooth
        kept += detail * (np.abs(detail) > SIGNIFICANT * noise * math.sqrt(products @ [1, -2, 1]))
        spot = smooth
    floor = SIGNIFICANT * noise * (response @ response) ** (dimensions / 2)
    return np.where(spot > floor, kept + spot, 0)
