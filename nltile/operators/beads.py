"""Find the beads in one channel of a stack, a piece at a time, and choose those that show the PSF."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from nltile.operators import spots
from nltile.operators.measured_psf import QUIETEST
from nltile.tiling.box import Box, Halo
from nltile.tiling.grid import Grid

Read = Callable[[Box], np.ndarray]  # (z, y, x) floats

SURROUNDINGS = 33  # px across, over which the background is taken
HALO = Halo(5, SURROUNDINGS // 2 + 6, SURROUNDINGS // 2 + 6)
FOUND = 8.0  # σ; noise does not reach it in any stack, and a fainter bead adds nothing
SURE = 50.0  # σ, from which a peak is certainly no speck of noise
MOST_PEAKS = 2000  # of a piece
MOST_BEADS = 1000  # the brightest; more would not make a better mean
WIDEST = 96  # px either side of a peak, within which its light must fall to half
# In full widths at half maximum. At 1.5 of them, a Gaussian has fallen to 0.2%.
CLEAR_OF_FACES = 1.5
CLEAR_OF_OTHERS = 3.0
# Against the typical bead. Two that touch are twice as bright, or wider.
BRIGHTER = 1.75
WIDER = 1.25
FAINTER = 0.2


@dataclass(frozen=True)
class Bead:
    peak: np.ndarray  # its voxel
    height: float  # over its surroundings, once smoothed
    noise: float  # of that height
    widths: np.ndarray  # at half maximum, once smoothed
    top: float  # its highest value as it is stored
    is_flat: bool  # whether three voxels in a row have that value


@dataclass(frozen=True)
class Selection:
    good: list[Bead]
    left_out: dict[str, int]  # by the reason
    others: list[Bead]  # all that were found
    widths: np.ndarray  # of a typical one, without the smoothing, and at least 1


def find_beads(read: Read, grid: Grid, whole: Box) -> list[Bead]:
    """The brightest first."""
    peaks = np.concatenate([_peaks(read, grid[index].core, whole) for index in range(len(grid))])
    peaks = peaks[np.argsort(-peaks[:, 3], kind="stable")]
    places, heights = peaks[:, :3].astype(int), peaks[:, 3]
    shadow = np.zeros(len(peaks))
    beads: list[Bead] = []
    for number, place in enumerate(places):
        if heights[number] <= shadow[number]:
            continue
        beads.append(bead := _examined(read, whole, place, *peaks[number, 3:]))
        if len(beads) == MOST_BEADS:
            break
        # Rings and cones have peaks of their own. Light spreads with the square of the distance, and so
        # they stay under this.
        squares = (((places - place) / np.maximum(bead.widths, 1)) ** 2).sum(axis=1)
        shadow += bead.height * np.where(squares < 0.5, 1, 1 / np.maximum(squares, 2))
    return beads


def around(place: np.ndarray, reach: np.ndarray, whole: Box) -> Box:
    z, y, x = map(int, place)
    return Box((z, y, x), (z + 1, y + 1, x + 1)).grown(Halo(*map(int, reach))) & whole


def _smoothed(pixels: np.ndarray) -> np.ndarray:
    return np.asarray(ndimage.gaussian_filter(spots.without_hot_pixels(pixels), 1.0))


def _peaks(read: Read, core: Box, whole: Box) -> np.ndarray:
    """Rows of z, y, x, height and noise."""
    box = core.grown(HALO) & whole
    smooth = _smoothed(read(box))
    heights = smooth - ndimage.uniform_filter(smooth, (1, SURROUNDINGS, SURROUNDINGS))
    # The median fails where most counts are 0, and the steps between pixels where the noise is coarse.
    typical = 1.4826 * np.median(np.abs(heights), axis=(1, 2))
    steps = np.percentile(np.abs(np.diff(smooth, append=smooth[..., -1:])), 90)  # 1.1 σ, for white noise
    # By plane: a camera's first frame is noisier, and at a face less noise is smoothed away.
    noise = np.maximum(np.clip(typical, steps, 3 * steps), QUIETEST * np.abs(smooth).max())
    is_peak = (smooth == ndimage.maximum_filter(smooth, 3)) & (heights > FOUND * noise[:, None, None])
    places = np.argwhere(is_peak[core.within(box)]) + core.start
    found = heights[tuple((places - box.start).T)]
    return np.column_stack([places, found, noise[places[:, 0] - box.front]])[np.argsort(-found)[:MOST_PEAKS]]


def _examined(read: Read, whole: Box, place: np.ndarray, height: float, noise: float) -> Bead:
    reach = np.full(3, WIDEST // 8)
    while True:
        box = around(place, reach, whole)
        pixels = read(box)
        smooth = _smoothed(pixels)
        peak = place - box.start
        widths = spots.widths_at(smooth - np.median(smooth[peak[0]]), list(peak))
        if not (cramped := (2 * widths > reach) & (reach < WIDEST)).any():
            break
        reach[cramped] *= 2
    middle = pixels[around(place, np.ones(3), whole).within(box)]
    is_top = middle == middle.max()
    is_flat = any(size == 3 and is_top.all(axis).any() for axis, size in enumerate(middle.shape))
    return Bead(place, height, noise, widths, float(middle.max()), is_flat)


def selected(beads: list[Bead], whole: Box) -> Selection:
    """Each bead is left out for the first reason that holds."""
    places = np.array([bead.peak for bead in beads])
    heights = np.array([bead.height for bead in beads])
    widths = np.array([bead.widths for bead in beads])
    saturated = _saturated(beads)
    to_face = np.minimum(places - whole.start, whole.stop - places - 1).astype(float)
    to_face[:, np.equal(whole.shape, 1)] = np.inf
    # So that neither many specks nor one bright clump decide what is typical.
    votes = np.minimum(heights / [bead.noise for bead in beads], SURE) ** 2
    votes[saturated | (to_face < widths / 2).any(axis=1)] *= 1e-6
    height = _median(heights, votes)
    smoothed = np.array([_median(along, votes) for along in widths.T])
    typical = np.sqrt(np.maximum(smoothed**2 - spots.FWHM**2, 1))
    apart = np.linalg.norm((places[:, None] - places) / np.maximum(smoothed, 1), axis=2)
    is_near = (apart > 0) & (apart < CLEAR_OF_OTHERS) & (heights > FAINTER / 2 * heights[:, None])
    reasons = {
        "saturated": saturated,
        "faint": heights < FAINTER * height,
        "at a face": (to_face < CLEAR_OF_FACES * typical).any(axis=1),
        "crowded": is_near.any(axis=1),
        "clumped": (heights > BRIGHTER * height) | (widths > WIDER * smoothed).any(axis=1),
        "misshapen": (widths < smoothed / WIDER).any(axis=1) | (widths > WIDEST).any(axis=1),
    }
    good = np.ones(len(beads), bool)
    left_out = {}
    for reason, holds in reasons.items():
        if count := int((good & holds).sum()):
            left_out[reason] = count
        good &= ~holds
    others = [bead for bead in beads if bead.height > FAINTER / 2 * height]
    return Selection([beads[number] for number in np.flatnonzero(good)], left_out, others, typical)


def _saturated(beads: list[Bead]) -> np.ndarray:
    """A camera may have fewer bits than its file. Its ceiling is then the highest value of all."""
    ceiling = max(bead.top for bead in beads)
    is_all_ones = ceiling + 1 in [2**bits for bits in range(8, 33)]
    is_ceiling = is_all_ones or any(bead.is_flat and bead.top == ceiling for bead in beads)
    return np.array([is_ceiling and bead.top == ceiling for bead in beads])


def _median(values: np.ndarray, weights: np.ndarray) -> float:
    """The lower one, since a clump errs upwards."""
    order = np.argsort(values)
    return float(values[order][np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)])
