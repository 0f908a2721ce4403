"""Groups of similar patches, recombined by ridge regression on the current estimate.

This is the papers' alternation, weights from the estimate and the estimate from the weights, with signed
weights between whole patches. The regression follows Herbreteau and Kervrann's NL-Ridge and LIChI.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from nltile.kernels.groups import filter_groups, normalise, prepare
from nltile.kernels.planes import interpolate, laid_out, smoothed
from nltile.kernels.simd import LANES, buffer, whole_vectors
from nltile.models import polishing
from nltile.models.protocol import Data, Model, Sums, Tuning, require
from nltile.models.splitting import anneal
from nltile.tiling.box import Box
from nltile.tiling.frame import Frame


class Pass(NamedTuple):
    """The first three are shares of the input's noise, put back into the estimate to make each image."""

    guide: float  # in which patches are matched
    pilot: float  # on which the weights are regressed
    source: float  # to which the weights are applied
    ridge: float  # per pixel of a patch, in noise variances
    gain: float  # over-relaxation; a pilot that still holds noise would otherwise leave too much
    most: int = 128  # patches in a group; regressed on a noisy pilot, a large group would fit the noise


# Fitted by benchmarks/fit/groups.py, down to GAP_GAIN. A share of 0 or 1 and a size are chosen, not fitted.
FIRST = Pass(0, 1, 1, 0.925, 2.05, 32)
SECOND = Pass(0.85, 0, 1, 0.6, 1.15)  # of a long schedule
FADING = 1.5  # the power by which a long schedule's share of noise falls


def long_schedule(passes: int) -> list[Pass]:
    """The passes after the second repeat it on ever less noise, and need no gain."""
    shares = [(1 - number / (passes - 1)) ** FADING for number in range(1, passes - 1)]
    return [FIRST, SECOND, *(Pass(SECOND.guide * s, 0, s, SECOND.ridge * s, 1) for s in shares)]


SCHEDULES = {
    1: [Pass(0.3, 1, 1, 1.0, 2.1, 32)],
    2: [Pass(0.5, 1, 1, 0.925, 2.1, 16), Pass(0.65, 0, 1, 0.44, 1.115)],
    3: [FIRST, Pass(0.65, 0, 1, 0.405, 1.257), Pass(0.36, 0, 0.21, 0.143, 1.107)],
} | {passes: long_schedule(passes) for passes in (4, 5, 6)}
PATCH_TAPER = 1.3  # β of the Kaiser window with which patches are added up
# Under an operator, where the data step brings back detail that the last pass removed.
INVERSE = Pass(1.35, 0.25, 1, 1, 1)
# In gaps it adds nothing to match on, and the model must push harder.
GAP_GUIDE = 0.25
GAP_GAIN = 1.18

# Each pass moves its grid of references, in eighths of a step, so that no grid shows in the result.
GRID_SHIFTS = [(0, 0), (4, 4), (2, 6), (6, 2), (0, 4), (4, 0), (2, 2), (6, 6)]
STRIP = 256  # columns filtered together, to stay in the cache


@dataclass(frozen=True)
class Groups(Model):
    patch: int = 8
    search: int = 24  # rows of candidates; the columns are this rounded up to a multiple of 16
    group: int = 32
    step: int = 7  # between reference patches
    passes: int = 3
    polish: float = 0.55  # how far denoising ends towards a Wiener filter; fitted by the same script

    presets: ClassVar[dict[str, dict[str, Any]]] = {
        "fast": {"passes": 2, "step": 8, "search": 16, "polish": 0},
        "best": {"passes": 6, "step": 6, "search": 48, "group": 64, "polish": 0.25},
    }

    def __post_init__(self) -> None:
        require("patch", self.patch, 3, 16)
        require("search", self.search, 8, 64, step=8)
        require("group", self.group, 16, 128, step=16)
        require("step", self.step, 1, 16)
        require("passes", self.passes, 1, len(SCHEDULES))
        require("polish", self.polish, 0, 1)

    @property
    def window(self) -> tuple[int, int]:
        return self.search, whole_vectors(self.search)

    @property
    def reach(self) -> tuple[int, int]:
        """Along y and x. Two pixels affect each other in one pass only if one search window covers both."""
        return self.window[0] + self.patch - 2, self.window[1] + self.patch - 2

    @property
    def halo(self) -> int:
        return self.passes * max(self.reach) + 1 + self._polish_reach

    @property
    def _polish_reach(self) -> int:
        return polishing.SIDE - 1 if self.polish else 0

    def bytes_per_pixel(self, channels: int) -> int:
        return 4 + 24 * channels

    def denoise(
        self, noisy: np.ndarray, estimate: np.ndarray | None, frame: Frame, tuning: Tuning
    ) -> tuple[np.ndarray, Sums]:
        tile = _Tile(self, frame.read)
        source = tile.lay_out(noisy)
        current = tile.lay_out(smoothed(noisy, (1 / 3,) * 3))  # the smallest box
        for number, step in enumerate(SCHEDULES[self.passes]):
            # In colour, half the group costs 0.01 dB and saves a fifth.
            if step.pilot == 1 and len(noisy) > 1:
                step = step._replace(most=16)
            # Each pass computes only what the passes after it will read.
            down, across = ((self.passes - 1 - number) * reach + self._polish_reach for reach in self.reach)
            wanted = frame.keep.moved(-down, -across) | frame.keep.moved(down, across)
            current = tile.filter(current, source, wanted, number, step)
        if self.polish:
            tile.polish(current, source, frame.keep)
        return current[frame.keep.in_plane(frame.read)], ()

    def invert(self, data: Data, estimate: np.ndarray | None, frame: Frame, number: int) -> np.ndarray:
        # With this many passes, the others make up for what one with a sparser grid misses.
        tile = _Tile(replace(self, step=min(self.step + 1, self.patch)), frame.read)
        step = INVERSE._replace(guide=GAP_GUIDE, gain=GAP_GAIN) if data.difficulty.gaps else INVERSE

        def prior(source: np.ndarray, last: np.ndarray, level: float, count: int) -> np.ndarray:
            scaled = step._replace(ridge=step.ridge * level**2)
            result = tile.filter(tile.lay_out(last), tile.lay_out(source), frame.read, count, scaled)
            return result[frame.read.in_plane(frame.read)]

        return anneal(data, prior, self.passes / Groups.passes)


def _between(start: np.ndarray, end: np.ndarray, share: float) -> np.ndarray:
    if share in (0, 1):
        return end if share else start
    out = buffer(*start.shape)
    interpolate(start, end, share, out)
    return out


class _Tile:
    """Passes over one tile. References, windows and the order of sums follow whole-image coordinates."""

    def __init__(self, model: Groups, box: Box) -> None:
        self.model = model
        self.origin = (box.top, box.left)
        # An image smaller than one search window is mirrored up to it.
        self.size = [max(n, w + model.patch - 1) for n, w in zip(box.plane_shape, model.window, strict=True)]
        self.margins = (0, 0, self.size[0] - box.plane_shape[0], self.size[1] - box.plane_shape[1])
        self.taper: np.ndarray = np.kaiser(model.patch, PATCH_TAPER).astype(np.float32)

    def lay_out(self, image: np.ndarray) -> np.ndarray:
        return laid_out(image, self.margins)

    def filter(self, last: np.ndarray, noisy: np.ndarray, wanted: Box, number: int, step: Pass) -> np.ndarray:
        guide = _between(last[:1], noisy[:1], step.guide)[0]
        images = guide, _between(last, noisy, step.pilot), _between(last, noisy, step.source)
        taper = tuple(self.taper)
        ridge = step.ridge * self.model.patch**2
        stride = noisy.shape[2]
        layout, work = prepare(self.taper, min(self.model.group, step.most), self.model.window, stride)
        shifts = np.add(GRID_SHIFTS[number % len(GRID_SHIFTS)], number // len(GRID_SHIFTS))
        rows = self._references(0, wanted.top, wanted.bottom, shifts[0]) - self.origin[0]
        columns = self._references(1, wanted.left, wanted.right, shifts[1])
        sums, trust = buffer(*noisy.shape), buffer(*noisy.shape)
        strips = np.split(columns - self.origin[1], np.flatnonzero(np.diff(columns[:, 0] // STRIP)) + 1)
        for strip in strips:
            filter_groups(*images, rows, strip, taper, ridge, step.gain, layout, work, sums, trust)
        normalise(sums, trust, taper, buffer(LANES + stride))
        return sums

    def polish(self, estimate: np.ndarray, noisy: np.ndarray, wanted: Box) -> None:
        if min(self.size) >= polishing.SIDE:
            rows = polishing.corners(self.origin[0], self.size[0], wanted.top, wanted.bottom)
            columns = polishing.corners(self.origin[1], self.size[1], wanted.left, wanted.right)
            polishing.polish(estimate, noisy, rows, columns, self.model.polish)

    def _references(self, axis: int, start: int, stop: int, shift: int) -> np.ndarray:
        """The references whose search windows touch start:stop, each beside its window's first candidate."""
        patch, window = self.model.patch, self.model.window[axis]
        step = min(self.model.step, patch)
        first, last = self.origin[axis], self.origin[axis] + self.size[axis] - patch
        span = window + patch - 1
        lattice = np.arange((start - span) // step - 1, (stop + span) // step + 2) * step + shift * step // 8
        references = np.unique(np.clip(lattice, first, last))
        corners = np.clip(references - window // 2, first, last + 1 - window)
        return np.stack([references, corners], axis=1)[(corners < stop) & (corners + span > start)]
