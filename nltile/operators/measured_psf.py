"""From a picture of a point, (z, y, x), to a kernel: without background, centred, on the image's voxels."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from nltile.errors import InputError
from nltile.operators import spots

SMALLEST = 7  # px; a narrower array has no room for a background
QUIETEST = 1e-5  # of the peak; no camera has so little noise, so less is a computation's ripple
SIGNIFICANT = 4.0  # σ, which noise passes in 3 of 100,000 voxels
RIM = 0.75  # of the way to the furthest corner, beyond which is an eighth of a plane
# A cone's light goes as cos³ θ, so it falls by more than this towards a rim that is over 30° off the axis.
LEAST_FALL = 0.25
SCALES = 4
SWEEPS = 8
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
    is_peak = spot[middle] >= (1 - 1e-3) * spot.max()  # an even size has several, equal but for rounding
    return is_peak or np.allclose(ndimage.center_of_mass(spot), middle, rtol=0, atol=0.01)


def background_of(picture: np.ndarray, peak: Sequence[int]) -> Background | None:
    """None for a computed PSF, whose rim is neither noise nor a flat offset but its own light."""
    if min(picture.shape[1:]) < SMALLEST:
        return None
    focus = _near_focus(picture, peak)
    rim = _distance(picture, peak) >= RIM
    found = at_rim(picture, peak)
    height = float(picture[tuple(peak)]) - found.level
    # Noise differs between neighbours, and between pixels opposite each other. Rings do only the first.
    curved = np.diff(np.diff(focus, 2, axis=1), 2, axis=2) / 6  # as large as white noise, and 0 on a slope
    rough = np.pad(curved, [(0, 0), (1, 1), (1, 1)], "edge")[:, rim]
    y, x = (
        np.clip(2 * at - np.arange(size), 0, size - 1) for at, size in zip(peak[1:], rim.shape, strict=True)
    )
    lopsided = (focus - focus[:, y[:, None], x])[:, rim] / math.sqrt(2)
    noise = min(_moments(rough).spread, _moments(lopsided).spread)
    is_noise = noise > max(QUIETEST * height, found.spread / 2)
    is_offset = found.level > 10 * found.spread
    if height > 2 * SIGNIFICANT * found.spread:  # the brightest voxel of mere noise is significant too
        return found if is_noise or is_offset else None
    if is_noise and is_offset:
        raise InputError("The PSF shows no spot that stands out from its noise.")
    return None


def at_rim(picture: np.ndarray, peak: Sequence[int], valid: np.ndarray | None = None) -> Background:
    """Where the point's own light is least: near the focus, and as far out as there are valid voxels."""
    focus = _near_focus(picture, peak)
    distance = _distance(picture, peak) * (
        np.ones(focus.shape) if valid is None else _near_focus(valid, peak)
    )
    return _moments(focus[distance >= RIM * distance.max()])


def cleaned(picture: np.ndarray, peak: Sequence[int], background: Background) -> np.ndarray:
    """Less its background, and zero but for the light that is joined to the peak and stands out."""
    levels, noises = _plane_backgrounds(picture, peak, background)
    spot = without_spikes(picture - levels, background.spread)
    if background.spread > 0:
        spot = _significant(spot, peak, noises, background.spread)
    parts, _ = ndimage.label(spot > 0)
    return np.where(parts == parts[tuple(peak)], np.maximum(spot, 0), 0)


def without_spikes(spot: np.ndarray, noise: float) -> np.ndarray:
    """Only hot pixels change: those with twice their neighbours' light, and more than noise would add."""
    calm = spots.without_hot_pixels(spot)
    return np.where(spot - calm > np.maximum(calm, SIGNIFICANT * noise), calm, spot)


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


def _plane_backgrounds(
    picture: np.ndarray, peak: Sequence[int], background: Background
) -> tuple[np.ndarray, np.ndarray]:
    """Each plane's level and noise, since a camera's drift.

    A cone of light that reaches the rim raises it too, but is then brighter further in.
    """
    distance = _distance(picture, peak)
    rim, ring = distance >= RIM, (distance >= RIM / 2) & (distance < RIM)
    outer, spreads = np.transpose([_moments(plane[rim]) for plane in picture])
    inner = np.array([_moments(plane[ring]).level for plane in picture]) if ring.any() else outer
    cone = np.maximum(ndimage.uniform_filter1d(inner - outer, 5), 0) / LEAST_FALL
    levels = outer - np.clip(outer - background.level, 0, cone)
    return levels[:, None, None], np.maximum(spreads, background.spread)[:, None, None]


def _significant(spot: np.ndarray, peak: Sequence[int], noises: np.ndarray, least: float) -> np.ndarray:
    """The light that matches the spot at each scale and place where that stands out from the noise.

    So faint light stays if it is broad. This is Starck and Murtagh's multiresolution support.
    """
    *details, broad = _starlet(spot)
    *shares, last = _noise_shares(sum(size > 1 for size in spot.shape))
    supports = [np.abs(d) > SIGNIFICANT * share * noises for d, share in zip(details, shares, strict=True)]
    # Uneven lighting is no part of the PSF, and shows as a rim that differs from corner to corner.
    rim = _near_focus(broad, peak)[:, _distance(spot, peak) >= RIM]
    floor = SIGNIFICANT * max(last * least, rim[len(rim) // 2].std())
    inside = broad > min(floor, broad[tuple(peak)] / 2)
    del details, broad
    light = np.zeros_like(spot)
    for _ in range(SWEEPS):  # one alone would leave a glow, for lack of the faint details that cancel it
        for scale, support in zip(_starlet(spot - light), [*supports, inside], strict=True):
            light += scale * support
        light = np.maximum(light, 0) * inside
    # The background's level is itself only known to two standard errors.
    return light * (light > 2 * least / math.sqrt(rim.size))


def _starlet(spot: np.ndarray) -> Iterator[np.ndarray]:
    """The details from fine to coarse, and then what is left. They add up to the spot."""
    for scale in range(SCALES):
        smooth = spot
        for axis in range(3):
            smooth = ndimage.correlate1d(smooth, _taps(scale), axis, mode="reflect")
        yield spot - smooth
        spot = smooth
    yield spot


def _taps(scale: int) -> np.ndarray:
    taps = np.zeros(4 * 2**scale + 1)
    taps[:: 2**scale] = B_SPLINE
    return taps


def _noise_shares(dimensions: int) -> Iterator[float]:
    """What each of those holds of white noise, from the smoothing's response along one axis."""
    response = np.ones(1)
    for taps in map(_taps, range(SCALES)):
        before, response = np.pad(response, len(taps) // 2), np.convolve(response, taps)
        products = np.array([before @ before, before @ response, response @ response]) ** dimensions
        yield math.sqrt(products @ [1, -2, 1])
    yield float(response @ response) ** (dimensions / 2)
