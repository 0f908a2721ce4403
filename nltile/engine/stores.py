"""Where finished tiles go."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Protocol

import numpy as np

from nltile.images.dtypes import quantised
from nltile.images.folder import StoredFolder, stored_checksum
from nltile.images.header import Header
from nltile.images.zarr_writer import ZarrLevel
from nltile.tiling.box import Box
from nltile.tiling.grid import Grid, Tile


class Checked(Protocol):
    @property
    def grid(self) -> Grid: ...

    def checksum(self, tile: Tile) -> int:
        """Of a tile as it is stored now; see `stored_checksum`."""


class Store(Checked, Protocol):
    def write(self, tile: Tile, pixels: np.ndarray) -> int:
        """Store a tile and return its checksum."""


@dataclass(frozen=True)
class Shards:
    """A level of a pyramid. A tile is a shard, because two workers that share one would lose data."""

    level: ZarrLevel
    region: Box | None = None  # where it lies in the whole result, if it is only a part

    @cached_property
    def grid(self) -> Grid:
        grid = self.level.header.grid(self.level.shard, self.level.depth)
        return replace(grid, box=self.region or grid.box)

    def write(self, tile: Tile, pixels: np.ndarray) -> int:
        return self.level.write(self._own(tile), pixels)

    def name(self, tile: Tile) -> str:
        keys = self.level.keys(self._own(tile))
        return keys[0] if len(keys) == 1 else f"{keys[0]} to {keys[-1]}"

    def checksum(self, tile: Tile) -> int:
        return stored_checksum(self.level.folder, self.level.keys(self._own(tile)))

    def _own(self, tile: Tile) -> Box:
        return tile.core.relative_to(self.grid.box.start)


@dataclass(frozen=True)
class WholeFile:
    """A TIFF or PNG output, as a grid of one tile."""

    path: Path
    grid: Grid

    def checksum(self, tile: Tile) -> int:
        return stored_checksum(StoredFolder(self.path.parent), [self.path.name])


class InMemory:
    """An array with its axes in the caller's order."""

    def __init__(self, header: Header, order: str, grid: Grid) -> None:
        self.header = header
        self.order = order
        self.grid = grid
        self.array = np.empty([header.sizes[axis] for axis in order], header.dtype)

    def write(self, tile: Tile, pixels: np.ndarray) -> int:
        index = self.header.index(tile.core.relative_to(self.grid.box.start), self.order)
        self.header.channels_first(self.array[index], self.order)[...] = quantised(pixels, self.header.dtype)
        return 0

    def checksum(self, tile: Tile) -> int:
        return 0
