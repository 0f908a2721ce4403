"""The tiles of an image, computed on demand: a plan for a terapixel is four numbers."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nltile.tiling.box import Box


@dataclass(frozen=True)
class Tile:
    index: int
    plane: int
    core: Box  # its write box; the cores of a plane cover each pixel once

    def __str__(self) -> str:
        return f"tile {self.core}" + (f" of plane {self.plane}" if self.plane else "")


@dataclass(frozen=True)
class Grid:
    planes: int
    image: Box
    side: int

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.planes, -(-self.image.bottom // self.side), -(-self.image.right // self.side)

    def __len__(self) -> int:
        planes, rows, columns = self.shape
        return planes * rows * columns

    def __getitem__(self, index: int) -> Tile:
        _, rows, columns = self.shape
        plane, position = divmod(index, rows * columns)
        row, column = divmod(position, columns)
        return Tile(index, plane, Box.plane(row, column, row + 1, column + 1).scaled(self.side) & self.image)

    def touching(self, plane: int, box: Box) -> Iterator[Tile]:
        """The tiles whose cores meet a box, in order."""
        box, (_, rows, columns) = box & self.image, self.shape
        for row in range(box.top // self.side, -(-box.bottom // self.side)):
            for column in range(box.left // self.side, -(-box.right // self.side)):
                yield self[(plane * rows + row) * columns + column]

    def around(self, chosen: np.ndarray, distance: int) -> np.ndarray:
        """Given a flag for each tile, the tiles that come within a distance of a flagged one."""
        near = chosen.reshape(self.shape).copy()
        for _ in range(min(-(-distance // self.side), max(self.shape[1:]))):
            for view in (near, near.swapaxes(1, 2)):
                view[:, 1:] |= view[:, :-1].copy()
                view[:, :-1] |= view[:, 1:].copy()
        return near.ravel()
