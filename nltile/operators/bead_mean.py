"""One picture of a point from many beads, each aligned to a fraction of a voxel."""

from typing import NamedTuple

import numpy as np

from nltile.operators import measured_psf, spots
from nltile.operators.beads import Bead, Read, Selection, around
from nltile.tiling.box import Box

# In full widths at half maximum, either side. A cone of light is about twice as many wide as it is deep.
REACH = np.array([6, 12, 12])
LEAST_REACH = 3
MOST_VOXELS = 2**25  # of all beads that are held at once
OUTLYING = 5.0  # σ


class Aligned(NamedTuple):
    light: np.ndarray  # over its background; NaN where it is not known
    noise: float


def mean_bead(read: Read, whole: Box, selection: Selection) -> tuple[np.ndarray, int]:
    """A centred (z, y, x) kernel without background, and the number of beads in it."""
    reach = _reach(selection, whole)
    beads = selection.good[: max(MOST_VOXELS // int(np.prod(2 * reach + 1)), 3)]
    aligned = [_aligned(read, whole, bead, selection, reach) for bead in beads]
    lights = np.stack([one.light for one in aligned])
    noises = np.reshape([one.noise for one in aligned], (-1, 1, 1, 1))
    core = tuple(
        slice(max(at - int(w), 0), at + int(w) + 1) for at, w in zip(reach, selection.widths, strict=True)
    )
    fluxes = np.reshape([np.nansum(light[core]) for light in lights], noises.shape)
    known = ~np.isnan(lights)
    if len(beads) > 2:  # dirt, and the light of other beads, is in only one of them at any place
        ranked = np.sort(lights / fluxes, axis=0)
        median = fluxes * np.take_along_axis(ranked, known.sum(axis=0, keepdims=True) // 2, 0)
        known &= np.abs(lights - median) <= OUTLYING * noises + np.abs(median)
    shares = (known * fluxes).sum(axis=0)
    mean = np.divide(
        np.where(known, lights, 0).sum(axis=0), shares, out=np.zeros(shares.shape), where=shares > 0
    )
    # Alignment has smoothed the noise, so it would look less than it is over a few voxels.
    noise = float(np.linalg.norm(noises) / fluxes.sum())
    background = measured_psf.Background(measured_psf.at_rim(mean, list(reach)).level, noise)
    return measured_psf.cleaned(mean, list(reach), background) * (shares > 0), len(beads)


def _reach(selection: Selection, whole: Box) -> np.ndarray:
    """No further than the beads usually are from the next, nor than any of them is from the faces."""
    good, others = (np.array([bead.peak for bead in beads]) for beads in (selection.good, selection.others))
    apart = np.linalg.norm((good[:, None] - others) / selection.widths, axis=2)
    room = max(np.median(np.where(apart > 0, apart, np.inf).min(axis=1)) / 2, LEAST_REACH)
    held = np.maximum(good - whole.start, whole.stop - good - 1).max(axis=0)
    return np.asarray(np.minimum(np.ceil(np.minimum(REACH, room) * selection.widths), held), int)


def _aligned(read: Read, whole: Box, bead: Bead, selection: Selection, reach: np.ndarray) -> Aligned:
    box = around(bead.peak, reach + 3, whole)  # the spline needs a few voxels more
    peak = bead.peak - box.start
    pixels = read(box).astype(np.float64)
    background = measured_psf.at_rim(pixels, list(peak), _is_own(bead, selection, -peak, box.shape))
    pixels = measured_psf.without_spikes(pixels - background.level, background.spread)
    centre = spots.centre_near(pixels, list(peak), selection.widths)
    light = spots.resampled(pixels, list(centre), list(reach)).astype(np.float32)
    known = _is_own(bead, selection, -reach, light.shape)
    for axis, size in enumerate(box.shape):
        at = np.arange(light.shape[axis]).reshape(-1, *[1] * (2 - axis))
        known &= np.abs(at + centre[axis] - reach[axis] - (size - 1) / 2) <= size / 2
    return Aligned(np.where(known, light, np.nan), background.spread)


def _is_own(bead: Bead, selection: Selection, corner: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The voxels that are nearer to this bead than to any other. The corner is counted from the bead."""
    z, y, x = (
        (at + start) / width
        for at, start, width in zip(np.indices(shape, sparse=True), corner, selection.widths, strict=True)
    )
    own = np.ones(shape, bool)
    furthest = np.linalg.norm([np.abs(along).max() for along in (z, y, x)])
    for other in selection.others:
        offset = (other.peak - bead.peak) / selection.widths
        if 0 < np.linalg.norm(offset) < 2 * furthest:
            own &= z * offset[0] + y * offset[1] + x * offset[2] < offset @ offset / 2
    return own
