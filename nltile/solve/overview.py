"""Ever smaller copies of an image, filled from the smallest back down. They carry what no halo can."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from nltile.engine.recipe import Reader, Reduction
from nltile.operators.filling import FACTOR, HALO, overview, smooth_fill
from nltile.solve.planar import plane_reader
from nltile.tiling.box import Box
from nltile.tiling.grid import Grid

SOURCE_SIDE = 1024  # a tile reads this much of the level below


@dataclass(frozen=True)
class Overview:
    """Level 0 is the image. Holes are NaN."""

    observe: Callable[[Reader, Box], np.ndarray]
    image: Box
    channels: int

    @property
    def levels(self) -> list[Box]:
        levels = [self.image, self.image.shrunk(FACTOR)]
        while levels[-1].area > 1:
            levels.append(levels[-1].shrunk(FACTOR))
        return levels

    def reductions(self) -> list[Reduction]:
        levels = self.levels
        reductions = []
        for n, box in enumerate(levels[:-1]):
            shrink = partial(self._shrink, n)
            grid = Grid(box, SOURCE_SIDE)
            reductions.append(Reduction(f"shrink-{n + 1}", grid, shrink, self.channels, (1, FACTOR, FACTOR)))
        for n in range(len(levels) - 2, 0, -1):
            grid = Grid(levels[n], SOURCE_SIDE // FACTOR)
            reductions.append(Reduction(f"fill-{n}", grid, partial(self._fill, n), self.channels))
        return reductions

    def filled(
        self, read: Reader, box: Box, channels: list[int], level: int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """A box of a plane with its holes filled smoothly, and where it was known."""
        own, coarser, *rest = self.levels[level:]
        coarse = box.grown(HALO).shrunk(FACTOR) & coarser
        wider = coarse.scaled(FACTOR) & own
        pixels = self._read(read, wider, level)[channels]
        known = (pixels == pixels)[box.in_plane(wider)]
        if not known.all():
            without_holes = read(f"{'fill' if rest else 'shrink'}-{level + 1}", coarse)[channels]
            pixels = smooth_fill(pixels, np.nan_to_num(without_holes))
        return pixels[box.in_plane(wider)], known

    def empty(self, read: Reader, level: int, box: Box) -> np.ndarray:
        """The pixels of a level under which nothing is known, in any channel."""
        return np.asarray(np.isnan(self._read(read, box, level)).all(axis=0))

    def nearest_known(self, read: Reader, to: Box) -> Box | None:
        """A known pixel of a plane that is about the nearest to the middle of a box, however far that is."""
        found = Box.of((1, 1))
        for level, whole in reversed(list(enumerate(self.levels))):
            box = found.grown(1).scaled(FACTOR) & whole
            rows, columns = np.nonzero(~self.empty(read, level, box))
            if not len(rows):
                return None
            down = (box.top + rows + 0.5) * FACTOR**level - (to.top + to.bottom) / 2
            across = (box.left + columns + 0.5) * FACTOR**level - (to.left + to.right) / 2
            nearest = np.hypot(down, across).argmin()
            found = Box.of((1, 1)).moved(box.top + int(rows[nearest]), box.left + int(columns[nearest]))
        return found

    def _read(self, read: Reader, box: Box, level: int) -> np.ndarray:
        return read(f"shrink-{level}", box) if level else self.observe(read, box)

    def _shrink(self, level: int, read: Reader, core: Box) -> np.ndarray:
        return overview(self._read(plane_reader(read, core.front), core.at(0), level))[:, None]

    def _fill(self, level: int, read: Reader, core: Box) -> np.ndarray:
        channels = list(range(self.channels))
        return self.filled(plane_reader(read, core.front), core.at(0), channels, level)[0][:, None]
