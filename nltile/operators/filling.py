"""A smooth fill for holes of any size, from coarse to fine. Missing pixels are NaN.

A tile does four halvings itself. What they cannot reach comes from an overview of the whole image, which is
filled in the same way from an overview of its own. So every tile gets the same fill.
"""

import numpy as np
from scipy import ndimage

from nltile.kernels.planes import smoothed

LEVELS = 4
FACTOR = 2**LEVELS
RELAXATIONS = 3  # at each level; they bring the fill close to the harmonic one
HALO = 4 * FACTOR  # how far the edge of a box spoils its fill
BRIDGE = 8  # planes; it must lie well within a halo
TENT = (0.25, 0.5, 0.25)


def overview(image: np.ndarray) -> np.ndarray:
    for _ in range(LEVELS):
        image = _halved(image)
    return image


def smooth_fill(image: np.ndarray, coarse: np.ndarray) -> np.ndarray:
    """`image` starts on a multiple of FACTOR, and `coarse` is its overview with no holes left."""
    levels = [image]
    for _ in range(LEVELS - 1):
        levels.append(_halved(levels[-1]))
    for level in reversed(levels):
        missing = np.isnan(level)
        coarse = coarse.repeat(2, axis=1).repeat(2, axis=2)[:, : level.shape[1], : level.shape[2]]
        for _ in range(RELAXATIONS):
            coarse = np.where(missing, smoothed(np.where(missing, coarse, level), TENT), level)
    return coarse


def bridged(filled: np.ndarray, known: np.ndarray) -> np.ndarray:
    """A (channel, z, y, x) image whose planes were filled apart, with the known pixels along z mixed in.

    Each side of a gap counts by its inverse squared distance, so a lost plane comes from its neighbours.
    """
    depths = np.empty(known.shape, np.float32)
    for plane in np.ndindex(known.shape[:2]):
        depths[plane] = ndimage.distance_transform_cdt(~known[plane]) if known[plane].any() else np.inf
    weights = 2 / np.square(np.clip(depths, 1, HALO))
    total = weights * filled
    for direction in (1, -1):
        values, found, sums, shares = (a[:, ::direction] for a in (filled, known, total, weights))
        last, distance = np.zeros_like(values[:, 0]), np.full_like(values[:, 0], np.inf)
        for z in range(known.shape[1]):
            distance += 1
            share = np.where(distance <= BRIDGE, distance**-2, 0)
            sums[:, z] += share * last
            shares[:, z] += share
            np.copyto(last, values[:, z], where=found[:, z])
            np.copyto(distance, 0, where=found[:, z])
    return np.where(known, filled, total / weights)


def _halved(image: np.ndarray) -> np.ndarray:
    even = np.pad(image, [(0, 0), *((0, size % 2) for size in image.shape[1:])], "edge")
    total = count = np.zeros(1, np.float32)
    for corner in (even[:, y::2, x::2] for y in (0, 1) for x in (0, 1)):
        known = corner == corner
        total = total + np.where(known, corner, 0)
        count = count + known
    with np.errstate(invalid="ignore"):
        return total / count
