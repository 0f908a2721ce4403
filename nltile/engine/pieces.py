"""What a stage's tiles leave in scratch. Each stores its own array, and they add up as they are read."""

from dataclasses import dataclass

import numpy as np

from nltile.images.folder import Folder, checksum, stored_checksum
from nltile.tiling.box import Box, Halo, Triple
from nltile.tiling.grid import Grid, Tile
from nltile.tiling.windows import windows

STORED = np.dtype("<f4")
ZERO = bytes(STORED.itemsize)


@dataclass(frozen=True)
class Pieces:
    """Stored bare, as (z, y, channel, x), so that a neighbour can fetch only the rows that it needs."""

    folder: Folder
    name: str
    grid: Grid
    channels: int
    feather: Halo = Halo()  # noqa: RUF009 (a tuple)
    factor: Triple = (1, 1, 1)  # by which a reduction's arrays are smaller than its cores
    sparse: bool = False  # an array of zeros is stored as a single one

    def write(self, tile: Tile, piece: np.ndarray) -> int:
        piece = piece[:1, :1, :1, :1] if self.sparse and not piece.any() else piece
        data = np.ascontiguousarray(piece.transpose(1, 2, 0, 3), STORED).data.cast("B")
        self.folder.put(self._key(tile), data)
        return checksum([data])

    def checksum(self, tile: Tile) -> int:
        return stored_checksum(self.folder, [self._key(tile)])

    def read(self, box: Box) -> np.ndarray:
        out = np.zeros((self.channels, *box.shape), np.float32)
        for tile in self.grid.touching(self.grid.around(box.scaled(self.factor), self.feather)):
            if self.sparse and self.folder.get(self._key(tile), 0, 2 * len(ZERO)) == ZERO:
                continue
            held = self.grid.around(tile.core, self.feather).shrunk(self.factor)
            part = held & box
            pixels = self._fetch(tile, held, part)
            if any(self.feather):
                deep, down, across = windows(tile.core, self.grid.volumes(tile.core), self.feather, part)
                pixels = pixels * (deep[:, None, None] * down[:, None] * across)
            out[part.within(box)] += pixels
        return out

    def _fetch(self, tile: Tile, held: Box, part: Box) -> np.ndarray:
        _, height, width = held.shape
        row_bytes = self.channels * width * STORED.itemsize
        own = part.relative_to(held.start)
        starts = ((z * height + own.top) * row_bytes for z in own.planes)
        data = b"".join(self.folder.get(self._key(tile), n, n + own.shape[1] * row_bytes) for n in starts)
        rows = np.frombuffer(data, STORED).reshape(*own.shape[:2], self.channels, width)
        return rows.transpose(2, 0, 1, 3)[..., own.left : own.right]

    def _key(self, tile: Tile) -> str:
        return f"{self.name}/{tile.index // 1000}/{tile.index}.f32"
