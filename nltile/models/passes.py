"""Passes of patch-group filtering over one tile.

References, windows and the order of sums follow whole-image coordinates, so that tiles agree to the bit.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from nltile.kernels.groups import filter_groups, normalise, prepare
from nltile.kernels.matching import make_guide, search_in
from nltile.kernels.planes import interpolate, laid_out
from nltile.kernels.simd import LANES, buffer
from nltile.models import polishing
from nltile.tiling.box import Box, Triple

PAIRED = LANES // 2  # columns of a window whose planes are scored two at a time
# Each pass moves its grid of references, in eighths of a step, so that no grid shows in the result.
GRID_SHIFTS = [(0, 0, 0), (4, 4, 4), (6, 2, 6), (2, 6, 2), (4, 0, 4), (4, 4, 0), (6, 2, 2), (2, 6, 6)]
# Rows and columns that are filtered together, to stay in the cache.
PLANE_BLOCK = (math.inf, 256)
STACK_BLOCK = (32, 128)


class Pass(NamedTuple):
    """The first three are shares of the input's noise, put back into the estimate to make each image."""

    guide: float  # in which patches are matched
    pilot: float  # on which the weights are regressed
    source: float  # to which the weights are applied
    ridge: float  # per pixel of a patch, in noise variances
    gain: float  # over-relaxation; a pilot that still holds noise would otherwise leave too much
    most: int = 128  # patches in a group; regressed on a noisy pilot, a large group would fit the noise
    quantum: float = 1 / 16  # to which the guide is rounded; with a finer one, steep slopes would wrap around


class Shape(NamedTuple):
    """Along z, y and x."""

    patch: Triple
    window: Triple  # of candidates
    step: int  # between references
    group: int
    taper: float  # β of the Kaiser window with which patches are added up

    @property
    def span(self) -> list[int]:
        """Of the pixels that a window's patches cover."""
        return [window + patch - 1 for window, patch in zip(self.window, self.patch, strict=True)]

    @property
    def reach(self) -> list[int]:
        """Two pixels affect each other in one pass only if one search window covers both."""
        return [span - 1 for span in self.span]


class Passes:
    """Its images are laid out as (channel, z, y, x), also those of a plane."""

    def __init__(self, shape: Shape, box: Box) -> None:
        # Only the planes that there are: a mirrored patch would share its noise with the reference.
        together = 1 + (shape.window[2] == PAIRED)
        slices = max((box.shape[0] - shape.patch[0] + 1) // together, 1) * together
        self.shape = shape = shape._replace(window=(min(shape.window[0], slices), *shape.window[1:]))
        self.box = box
        # An image smaller than one search window is mirrored up to it.
        self.size = list(map(max, box.shape, shape.span))
        self.deep, self.taper = (np.kaiser(side, shape.taper).astype(np.float32) for side in shape.patch[:2])

    def lay_out(self, image: np.ndarray) -> np.ndarray:
        behind, below, right = np.subtract(self.size, self.box.shape).tolist()
        if self.size[0] > 1:  # an odd number of rows, so that planes do not compete for one cache set
            below += 1 - self.size[1] % 2
        volume = image.reshape(len(image), *self.box.shape) if image.ndim == 3 else image
        return laid_out(volume, (0, 0, below, right), planes=(0, behind))

    def part(self, image: np.ndarray, box: Box, rank: int) -> np.ndarray:
        return box.cut(image if rank == 4 else image[:, 0], self.box)

    def filter(self, last: np.ndarray, noisy: np.ndarray, wanted: Box, number: int, step: Pass) -> np.ndarray:
        shape = self.shape
        guide = buffer(*noisy.shape[1:])
        make_guide(last, noisy, step.guide, step.quantum, guide)
        images = guide, _between(last, noisy, step.pilot), _between(last, noisy, step.source)
        paired = shape.window[2] == PAIRED
        search = search_in(shape.window, shape.patch, noisy.shape, paired=paired)
        layout, work = prepare(self.deep, self.taper, min(shape.group, step.most), search)
        known = tuple(self.taper), (0,) * (1 + paired)
        ridge = step.ridge * math.prod(shape.patch)
        shifts = np.add(GRID_SHIFTS[number % len(GRID_SHIFTS)], number // len(GRID_SHIFTS))
        sides = (math.inf, *(STACK_BLOCK if shape.span[0] > 1 else PLANE_BLOCK))
        blocks = (self._references(axis, wanted, shifts[axis], sides[axis]) for axis in range(3))
        sums, trust = buffer(*noisy.shape), buffer(*noisy.shape)
        for references in itertools.product(*blocks):
            filter_groups(images, references, known, ridge, step.gain, search, layout, work, sums, trust)
        normalise(sums, trust, self.deep, tuple(self.taper), buffer(LANES + noisy.shape[-1]))
        return sums

    def polish(self, estimate: np.ndarray, noisy: np.ndarray, wanted: Box, share: float) -> None:
        """Plane by plane."""
        if min(self.size[1:]) >= polishing.SIDE:
            rows = polishing.corners(self.box.top, self.size[1], wanted.top, wanted.bottom)
            columns = polishing.corners(self.box.left, self.size[2], wanted.left, wanted.right)
            for z in wanted.relative_to(self.box.start).planes:
                polishing.polish(estimate[:, z], noisy[:, z], rows, columns, share)

    def _references(self, axis: int, wanted: Box, shift: int, side: float) -> list[np.ndarray]:
        """Those whose search windows touch a box, each beside its window's first candidate; by block."""
        patch, window, span = self.shape.patch[axis], self.shape.window[axis], self.shape.span[axis]
        start, stop = wanted.start[axis], wanted.stop[axis]
        step = min(self.shape.step, patch)
        first, last = self.box.start[axis], self.box.start[axis] + self.size[axis] - patch
        lattice = np.arange((start - span) // step - 1, (stop + span) // step + 2) * step + shift * step // 8
        references = np.unique(np.clip(lattice, first, last))
        corners = np.clip(references - window // 2, first, last + 1 - window)
        pairs = np.stack([references, corners], axis=1)[(corners < stop) & (corners + span > start)]
        return np.split(pairs - first, np.flatnonzero(np.diff(np.floor(pairs[:, 0] / side))) + 1)


def _between(start: np.ndarray, end: np.ndarray, share: float) -> np.ndarray:
    if share in (0, 1):
        return end if share else start
    out = buffer(*start.shape)
    interpolate(start, end, share, out)
    return out
