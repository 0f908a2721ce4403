"""The tiles of a box, computed on demand: a plan for a terapixel is a few numbers."""

from __future__ import annotations

import itertools
import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from nltile.tiling.box import Box, Halo, Triple


@dataclass(frozen=True)
class Tile:
    index: int
    core: Box  # its write box; the cores of a grid cover each pixel once

    def __str__(self) -> str:
        core = self.core
        if core.shape[0] > 1:
            return f"tile {core} of planes {core.front}:{core.stop[0]}"
        return f"tile {core}" + (f" of plane {core.front}" if core.front else "")


@dataclass(frozen=True)
class Grid:
    """Tiles start at the box's corner, and are numbered along x, then y, then z."""

    box: Box  # whole volumes, or a part of one
    side: int
    depth: int = 1  # of a tile
    period: int = 1  # the depth of a volume; no tile or halo reaches from one time into the next

    @property
    def shape(self) -> Triple:
        planes, height, width = self.box.shape
        in_volume = min(self.period, planes)
        slabs = planes // in_volume * -(-in_volume // self.depth)
        return slabs, -(-height // self.side), -(-width // self.side)

    @property
    def tile_size(self) -> str:
        """For people."""
        return f"{self.side} px" + f", {self.depth} planes deep" * (self.depth > 1)

    def __len__(self) -> int:
        return math.prod(self.shape)

    def __getitem__(self, index: int) -> Tile:
        z, y, x = _edges(self)
        slab, position = divmod(index, (len(y) - 1) * (len(x) - 1))
        row, column = divmod(position, len(x) - 1)
        return Tile(index, Box((z[slab], y[row], x[column]), (z[slab + 1], y[row + 1], x[column + 1])))

    def volumes(self, box: Box) -> Box:
        """All of the volumes that a box meets."""
        periods = (self.period, 1, 1)
        whole = box.shrunk(periods).scaled(periods)
        return self.box.at(whole.front, whole.shape[0]) & self.box

    def around(self, box: Box, halo: Halo) -> Box:
        return box.grown(halo) & self.volumes(box)

    def lengths_read(self, readers: Grid, halo: Halo) -> list[int]:
        """Along each axis, how much of this grid's box the tiles of another read between them."""
        lengths = []
        for axis, edges in enumerate(_edges(readers)):
            starts, stops = np.array(edges[:-1]), np.array(edges[1:])
            low, high = self.box.start[axis], self.box.stop[axis]
            front = starts // self.period * self.period if axis == 0 else low
            back = front + self.period if axis == 0 else high
            read = np.minimum(stops + halo[axis], back) - np.maximum(starts - halo[axis], front)
            lengths.append(int(read.sum()))
        return lengths

    def touching(self, box: Box) -> Iterator[Tile]:
        """The tiles whose cores meet a box, in order."""
        box &= self.box
        _, rows, columns = self.shape
        spans = (
            range(bisect_right(edges, start) - 1, bisect_left(edges, stop))
            for edges, start, stop in zip(_edges(self), box.start, box.stop, strict=True)
        )
        return (self[(z * rows + y) * columns + x] for z, y, x in itertools.product(*spans))

    def read_by(self, readers: Grid, flags: np.ndarray, halo: Halo) -> np.ndarray:
        """From flags on the tiles of another grid to flags on those that they read."""
        flags = flags.reshape(readers.shape)
        for axis, (own, theirs) in enumerate(zip(_edges(self), _edges(readers), strict=True)):
            first = np.searchsorted(np.add(theirs[1:], halo[axis]), own[:-1], "right")
            last = np.searchsorted(np.subtract(theirs[:-1], halo[axis]), own[1:], "left")
            before = np.insert(flags.cumsum(axis, np.int32), 0, 0, axis)
            flags = before.take(last, axis) > before.take(first, axis)
        return flags.ravel()


@lru_cache(maxsize=32)
def _edges(grid: Grid) -> list[list[int]]:
    """Along each axis, where tiles start, and where the last one stops."""
    (front, top, left), (back, bottom, right) = grid.box.start, grid.box.stop
    in_volume = min(grid.period, back - front)
    slabs = [first + z for first in range(front, back, in_volume) for z in range(0, in_volume, grid.depth)]
    return [[*slabs, back], [*range(top, bottom, grid.side), bottom], [*range(left, right, grid.side), right]]
