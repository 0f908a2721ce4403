"""A round's pieces. Each tile stores its own, and they are blended as they are read."""

from dataclasses import dataclass

import numpy as np

from nltile.images.folder import Folder, checksum, damage
from nltile.tiling.box import Box
from nltile.tiling.grid import Grid, Tile

STORED = np.dtype("<f4")


def blending_window(start: int, stop: int, size: int, feather: int, positions: np.ndarray) -> np.ndarray:
    """The weight of the core start:stop along an axis of the given size.

    It is the ramp at its start less the ramp at its stop. Neighbours share a ramp, so the windows sum to one
    for any sizes, even where a core is narrower than the feather.
    """

    def ramp(edge: int) -> np.ndarray:
        if edge in (0, size):
            return np.full(len(positions), float(edge == 0))
        return np.clip((positions + 0.5 - edge) / max(2 * feather, 1) + 0.5, 0, 1)

    return (ramp(start) - ramp(stop)).astype(np.float32)


@dataclass(frozen=True)
class Pieces:
    """Stored bare, as (y, channel, x), so that a neighbour can fetch only the rows that it needs."""

    folder: Folder
    name: str
    grid: Grid
    feather: int
    channels: int

    def write(self, tile: Tile, piece: np.ndarray) -> int:
        data = np.ascontiguousarray(piece.transpose(1, 0, 2), STORED).data.cast("B")
        self.folder.put(self._key(tile), data)
        return checksum([data])

    def damage(self, tile: Tile, expected: int) -> str | None:
        return damage(self.folder, [self._key(tile)], expected)

    def read(self, plane: int, box: Box) -> np.ndarray:
        image, out = self.grid.image, np.zeros((self.channels, *box.plane_shape), np.float32)
        for tile in self.grid.touching(plane, box.grown(self.feather)):
            core, held = tile.core, tile.core.grown(self.feather) & image
            part, row_bytes = held & box, self.channels * held.plane_shape[1] * STORED.itemsize
            data = self.folder.get(
                self._key(tile), (part.top - held.top) * row_bytes, (part.bottom - held.top) * row_bytes
            )
            rows = (
                np.frombuffer(data, STORED)
                .reshape(part.plane_shape[0], self.channels, held.plane_shape[1])
                .transpose(1, 0, 2)
            )
            down = blending_window(
                core.top, core.bottom, image.bottom, self.feather, np.arange(part.top, part.bottom)
            )
            across = blending_window(
                core.left, core.right, image.right, self.feather, np.arange(part.left, part.right)
            )
            out[part.in_plane(box)] += rows[..., part.in_plane(held)[2]] * np.outer(down, across)
        return out

    def discard(self) -> None:
        self.folder.remove(self.name)

    def _key(self, tile: Tile) -> str:
        return f"{self.name}/{tile.index // 1000}/{tile.index}.f32"
