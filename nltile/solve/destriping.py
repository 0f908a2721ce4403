"""Stripes come off in two steps: whole columns by reductions, then streaks block by block.

Both are laid out over the whole image, so the job's tiles cannot change a bit of the result. In here a
"column" runs along the stripes, whichever way that is in the image.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from nltile.engine.recipe import Reader, Reduction
from nltile.images.header import Header
from nltile.models.protocol import Sums
from nltile.solve.planar import Planar, plane_reader
from nltile.solve.units import Units
from nltile.stripes import columns
from nltile.stripes.blocks import Span, block_spans, reach, streaks_in
from nltile.stripes.faults import WIDEST
from nltile.stripes.finding import Stripes
from nltile.tiling.box import Box, Halo, Triple
from nltile.tiling.frame import Frame
from nltile.tiling.grid import Grid

SUMMED_SIDE = 1024  # at most, of a tile of the sums
SUMMED_MARGIN = 32  # columns
BLOWN = 2 * WIDEST - 1  # so many clipped pixels side by side are an area, and no faulty column
SUMS = "column-sums"


@dataclass(frozen=True)
class Destriping(Planar):
    header: Header
    stripes: Stripes
    units: Units
    clipped: tuple[float, float]  # the values at which the image may be cut off
    strength: float

    @property
    def halo(self) -> Halo:
        along, across = reach(self.stripes.spacing) if self.stripes.spacing else (0, 0)
        return Halo(*self._triple(0, along, across + WIDEST + BLOWN))

    @property
    def bytes_per_pixel(self) -> int:
        return 80 + 4 * self.header.channels * np.dtype(self.header.dtype).itemsize

    def reductions(self, number: int) -> list[Reduction]:
        if not self._has_profile:
            return []
        length, width = self._whole.plane_shape
        factor = self._triple(1, length, 1)
        parts = -(-length // SUMMED_SIDE)
        grid = self.header.grid(max(-(-length // parts // 16) * 16, SUMMED_SIDE // 2))
        colours = self.header.colours
        profiles = Grid(self.header.box.shrunk(factor), width)
        return [
            Reduction(SUMS, grid, self._sums, columns.SUMS * colours, factor),
            Reduction(self._profile_name, profiles, self._profiles, columns.PROFILES * colours),
        ]

    def restore_plane(self, read: Reader, frame: Frame, number: int) -> tuple[np.ndarray, Sums]:
        keep = self._turned(frame.keep)
        blocks = self._blocks(keep)
        needed = keep
        for along, across in blocks:
            needed |= Box.plane(along.start, across.start, along.stop, across.stop)
        box = needed.grown(Halo(x=WIDEST + BLOWN)) & self._whole
        pixels = read("input", self._turned(box))
        own = frame.keep.in_plane(self._turned(box))
        out = pixels[own].copy()
        for channel in range(self.header.colours):
            plane = given = self._working(pixels, channel)
            if self._has_profile:
                profile = self._line(read, self._profile_name, box, channel, columns.PROFILES)
                plane = columns.levelled(plane, profile)
            restored = plane[keep.in_plane(box)] - self._streaks(plane, box, keep, blocks)
            changed = np.abs(restored - given[keep.in_plane(box)]) > 0
            turned = self.stripes.direction.turned
            self.units.put(out, channel, turned(restored), turned(changed))
        return out, ()

    def _streaks(self, plane: np.ndarray, box: Box, keep: Box, blocks: list[tuple[Span, Span]]) -> np.ndarray:
        """Over `keep`, from a plane over `box`."""
        total = np.zeros(keep.plane_shape, np.float32)
        for along, across in blocks:
            block = Box.plane(along.start, across.start, along.stop, across.stop)
            found = streaks_in(plane[block.in_plane(box)], self.stripes, self.strength)
            found *= along.window[:, None] * across.window
            total[(block & keep).in_plane(keep)] += found[(block & keep).in_plane(block)]
        return total

    def _blocks(self, keep: Box) -> list[tuple[Span, Span]]:
        if not self.stripes.spacing:
            return []
        along, across = block_spans(self._whole.plane_shape, keep, self.stripes.spacing)
        return [(rows, columns) for rows in along for columns in across]

    def _sums(self, read: Reader, core: Box) -> np.ndarray:
        own = self._turned(core.at(0))
        box = own.grown(Halo(x=SUMMED_MARGIN)) & self._whole
        pixels = plane_reader(read, core.front)("input", self._turned(box))
        sums = [columns.sums(self._working(pixels, channel)) for channel in range(self.header.colours)]
        return self._as_stored(np.concatenate(sums)[:, own.left - box.left : own.right - box.left])

    def _profiles(self, read: Reader, core: Box) -> np.ndarray:
        read = plane_reader(read, core.front)
        sums = (self._line(read, SUMS, self._whole, n, columns.SUMS) for n in range(self.header.colours))
        return self._as_stored(np.concatenate([columns.profile(each, self.strength) for each in sums]))

    def _working(self, pixels: np.ndarray, channel: int) -> np.ndarray:
        """Turned, and with NaN for what shows no stripes and is to stay: missing, transparent or blown."""
        pixels = self.stripes.direction.turned(pixels)
        plane = self.units.working(pixels, [channel])[0]
        if self.header.alpha:
            plane[pixels[-1] == 0] = np.nan
        for value in self.clipped:
            if (at_limit := pixels[channel] == value).any():
                inside = ndimage.minimum_filter1d(at_limit, BLOWN)
                plane[ndimage.maximum_filter1d(inside, BLOWN)] = np.nan
        return plane

    def _line(self, read: Reader, name: str, box: Box, channel: int, count: int) -> np.ndarray:
        """A channel's (count, column) values of a reduction."""
        values = read(name, self._turned(Box.plane(0, box.left, 1, box.right)))
        return values.reshape(-1, count, box.shape[2])[channel]

    def _as_stored(self, lines: np.ndarray) -> np.ndarray:
        return self.stripes.direction.turned(lines[:, None, None])

    @property
    def _has_profile(self) -> bool:
        return self.stripes.whole or self.stripes.faulty > 0

    @property
    def _profile_name(self) -> str:
        """A preview tries several strengths, and shares the reductions that have one name."""
        return f"column-profile-{100 * self.strength:.0f}"

    @cached_property
    def _whole(self) -> Box:
        return self._turned(self.header.box.at(0))

    def _turned(self, box: Box) -> Box:
        return Box(self._triple(*box.start), self._triple(*box.stop))

    def _triple(self, z: int, along: int, across: int) -> Triple:
        return (z, across, along) if self.stripes.direction.is_transposed else (z, along, across)
