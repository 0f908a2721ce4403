"""Where finished tiles go."""

from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from nltile.images.folder import StoredFolder, damage
from nltile.images.header import Header
from nltile.images.image import channels_first
from nltile.images.zarr_writer import ZarrLevel
from nltile.tiling.grid import Grid, Tile


class Checked(Protocol):
    @property
    def grid(self) -> Grid: ...

    def damage(self, tile: Tile, expected: int) -> str | None:
        """What is wrong with a stored tile, if anything."""


class Store(Checked, Protocol):
    def write(self, tile: Tile, pixels: np.ndarray) -> int:
        """Store a tile and return its checksum."""


@dataclass(frozen=True)
class Shards:
    """A level of a pyramid. A tile is a shard, because two tasks that share one would lose data."""

    level: ZarrLevel

    @property
    def grid(self) -> Grid:
        return Grid(self.level.header.planes, self.level.header.box, self.level.shard)

    def write(self, tile: Tile, pixels: np.ndarray) -> int:
        return self.level.write(tile.plane, tile.core, pixels)

    def name(self, tile: Tile) -> str:
        keys = self.level.keys(tile.plane, tile.core)
        return keys[0] if len(keys) == 1 else f"{keys[0]} to {keys[-1]}"

    def damage(self, tile: Tile, expected: int) -> str | None:
        return damage(self.level.folder, self.level.keys(tile.plane, tile.core), expected)


@dataclass(frozen=True)
class WholeFile:
    """A TIFF or PNG output, as a grid of one tile."""

    path: Path
    grid: Grid

    def damage(self, tile: Tile, expected: int) -> str | None:
        return damage(StoredFolder(self.path.parent), [self.path.name], expected)


class InMemory:
    """An array with its axes in the caller's order."""

    def __init__(self, header: Header, order: str, grid: Grid) -> None:
        self.header, self.order, self.grid = header, order, grid
        self.array = np.empty([header.sizes[axis] for axis in order], header.dtype)

    def write(self, tile: Tile, pixels: np.ndarray) -> int:
        channels_first(self.array[self.header.index(tile.plane, tile.core, self.order)], self.order)[...] = (
            pixels
        )
        return 0

    def damage(self, tile: Tile, expected: int) -> str | None:
        return None
