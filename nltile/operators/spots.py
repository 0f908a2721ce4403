"""Where a spot of light is, how wide it is, and its values on another grid. Arrays are (z, y, x)."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import interpolate, ndimage

FWHM = math.sqrt(8 * math.log(2))  # of a Gaussian, in σ
NEIGHBOURS = np.array([[[1, 1, 1], [1, 0, 1], [1, 1, 1]]], bool)  # in the plane
# Of the 5 × 5 pixels around one: the four next to it, and the outer ring.
BESIDE = [(1, 2), (2, 1), (2, 3), (3, 2)]
BEYOND = [at for at in np.ndindex(5, 5) if {0, 4} & set(at)]
LEAST_SHED = 0.02  # of a peak, on the pixels next to it; a spot one pixel wide sheds three times as much


def without_hot_pixels(volume: np.ndarray) -> np.ndarray:
    """A pixel that is brighter than its neighbours comes down to them, unless it sheds light on them.

    Only its own plane counts, since a hot pixel is hot in every plane.
    """
    calm = np.minimum(volume, ndimage.maximum_filter(volume, footprint=NEIGHBOURS, mode="mirror"))
    z, y, x = peaks = np.nonzero(volume > calm)
    padded = np.pad(volume, [(0, 0), (2, 2), (2, 2)], "reflect")
    beside = np.mean([padded[z, y + down, x + across] for down, across in BESIDE], axis=0)
    beyond = np.max([padded[z, y + down, x + across] for down, across in BEYOND], axis=0)
    sheds = beside - beyond > LEAST_SHED * np.abs(volume[peaks] - beyond)
    calm[peaks] = np.where(sheds, volume[peaks], calm[peaks])
    return np.asarray(calm)


def brightest(volume: np.ndarray) -> tuple[int, ...]:
    """The peak's voxel, which neither noise nor a hot pixel decides."""
    smooth = ndimage.gaussian_filter(without_hot_pixels(volume), 1.0)
    return tuple(map(int, np.unravel_index(smooth.argmax(), smooth.shape)))


def widths_at(spot: np.ndarray, peak: Sequence[int]) -> np.ndarray:
    """The full widths at half maximum along the lines through a voxel. The background is 0."""
    lines = (np.moveaxis(spot, axis, -1)[(*peak[:axis], *peak[axis + 1 :])] for axis in range(spot.ndim))
    return np.array([_width(line, at) for line, at in zip(lines, peak, strict=True)])


def _width(line: np.ndarray, peak: int, steps: int = 32) -> float:
    if len(line) == 1:
        return 0.0
    curve = interpolate.CubicSpline(np.arange(len(line)), line)
    fine = curve(np.arange((len(line) - 1) * steps + 1) / steps)
    near = max(peak - 1, 0) * steps
    top = near + int(fine[near : (peak + 1) * steps + 1].argmax())
    half = fine[top] / 2
    width = 0.0
    for side in (fine[top:], fine[top::-1]):
        end = int(np.argmax(side < half))
        width += end - (half - side[end]) / (side[end - 1] - side[end]) if end else len(side) - 1
    return width / steps


def centre_near(spot: np.ndarray, peak: Sequence[int], widths: np.ndarray) -> np.ndarray:
    """The centroid under a Gaussian window that follows it. One as wide as the spot is the least noisy."""
    sigmas = np.maximum(widths / FWHM, 1)  # a narrower window would cling to the voxels
    near = [
        np.arange(max(at - reach, 0), min(at + reach + 1, size))
        for at, reach, size in zip(peak, np.ceil(5 * sigmas).astype(int), spot.shape, strict=True)
    ]
    light = spot[np.ix_(*near)]
    centre = np.array(peak, float)
    for _ in range(30):  # each step halves the error
        z, y, x = (np.exp(-0.5 * ((at - c) / s) ** 2) for at, c, s in zip(near, centre, sigmas, strict=True))
        weighted = light * z[:, None, None] * y[:, None] * x
        if (total := weighted.sum()) <= 0:
            break
        sums = weighted.sum(axis=(1, 2)), weighted.sum(axis=(0, 2)), weighted.sum(axis=(0, 1))
        centre = np.array([np.clip(s @ at / total, at[0], at[-1]) for s, at in zip(sums, near, strict=True)])
    return centre


def resampled(
    spot: np.ndarray, centre: Sequence[float], reach: Sequence[int], steps: Sequence[float] = (1, 1, 1)
) -> np.ndarray:
    """`reach` voxels either side of the centre, each `steps` old ones apart. Outside the array is 0."""
    for axis, size in enumerate(spot.shape):
        at = centre[axis] + steps[axis] * np.arange(-reach[axis], reach[axis] + 1)
        # A larger pixel gathers light from a larger area, part of which the old one had covered already.
        # Planes are only further apart.
        gathered = math.sqrt(max(steps[axis] ** 2 - 1, 0)) if axis else 0
        count = 2 * math.ceil(gathered) + 1
        points = at[:, None] + gathered * ((np.arange(count) + 0.5) / count - 0.5)
        spline = interpolate.make_interp_spline(np.arange(size), np.eye(size), min(3, size - 1))
        inside = np.abs(points - (size - 1) / 2) <= size / 2
        matrix = (spline(np.clip(points, 0, size - 1)) * inside[..., None]).mean(axis=1)
        spot = np.moveaxis(np.tensordot(matrix, spot, (1, axis)), 0, axis)
    return spot
