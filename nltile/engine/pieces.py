"""What a stage's tiles leave in scratch. Each stores its own array, and they add up as they are read."""

from dataclasses import dataclass

import numpy as np

from nltile.errors import RunError
from nltile.images.folder import CORRUPT, MISSING, Folder, checksum
from nltile.tiling.box import Box, Halo, Triple
from nltile.tiling.grid import Grid, Tile
from nltile.tiling.windows import windows

STORED = np.dtype("<f4")
ZERO = bytes(STORED.itemsize)
BLOCK = 1 << 14  # bytes


@dataclass(frozen=True)
class Pieces:
    """Stored as (z, y, channel, x), so that a neighbour can fetch only the rows that it needs.

    A table of checksums follows the values, one for each block, so that it can check those rows too.
    """

    folder: Folder
    name: str
    grid: Grid
    channels: int
    feather: Halo = Halo()  # noqa: RUF009 (a tuple)
    factor: Triple = (1, 1, 1)  # by which a reduction's arrays are smaller than its cores
    sparse: bool = False  # an array of zeros is stored as a single one

    def write(self, tile: Tile, piece: np.ndarray) -> int:
        if self.sparse and not piece.any():
            self.folder.put(self._key(tile), ZERO)
            return checksum([ZERO])
        channels, depth, height, width = piece.shape
        stored = np.empty(piece.size + -(-piece.size * STORED.itemsize // BLOCK), STORED)
        values = stored[: piece.size]
        values.reshape(depth, height, channels, width)[...] = piece.transpose(1, 2, 0, 3)
        data = values.data.cast("B")
        stored[piece.size :].view("<u4")[:] = self._block_checksums(tile, data)
        self.folder.put(self._key(tile), stored.data.cast("B"))
        return checksum([data])

    def checksum(self, tile: Tile) -> int:
        """Return that of the values alone, as ledgers have had it since before the blocks had their own."""
        try:
            stored = memoryview(self.folder.get(self._key(tile)))
        except (FileNotFoundError, NotADirectoryError):
            return MISSING
        data, table = stored[: self._size(tile)], stored[self._size(tile) :]
        if table and table != self._block_checksums(tile, data).tobytes():
            return CORRUPT
        return checksum([data])

    def read(self, box: Box) -> np.ndarray:
        out = np.zeros((self.channels, *box.shape), np.float32)
        for tile in self.grid.touching(self.grid.around(box.scaled(self.factor), self.feather)):
            if self.sparse and self.folder.get(self._key(tile), 0, 2 * len(ZERO)) == ZERO:
                continue
            held = self._held(tile)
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
        size = self._size(tile)
        table = self.folder.get(self._key(tile), size, size + 4 * -(-size // BLOCK))
        starts = ((z * height + own.top) * row_bytes for z in own.planes)
        data = b"".join(self._checked(tile, table, n, n + own.shape[1] * row_bytes) for n in starts)
        rows = np.frombuffer(data, STORED).reshape(*own.shape[:2], self.channels, width)
        return rows.transpose(2, 0, 1, 3)[..., own.left : own.right]

    def _checked(self, tile: Tile, table: bytes | memoryview, start: int, stop: int) -> memoryview:
        """Fetch a range of bytes in whole blocks. Up to format 6, pieces had no table."""
        first, last = start // BLOCK, -(-stop // BLOCK)
        data = memoryview(
            self.folder.get(self._key(tile), first * BLOCK, min(last * BLOCK, self._size(tile)))
        )
        if table and table[4 * first : 4 * last] != self._block_checksums(tile, data).tobytes():
            raise RunError(f"The piece {self._key(tile)} in scratch is damaged.")
        return data[start - first * BLOCK : stop - first * BLOCK]

    def _block_checksums(self, tile: Tile, data: memoryview) -> np.ndarray:
        """They begin with the piece's name, so that one piece cannot pass for another."""
        name = checksum([self._key(tile).encode()])
        return np.array([checksum([data[n : n + BLOCK]], name) for n in range(0, len(data), BLOCK)], "<u4")

    def _held(self, tile: Tile) -> Box:
        return self.grid.around(tile.core, self.feather).shrunk(self.factor)

    def _size(self, tile: Tile) -> int:
        return self._held(tile).volume * self.channels * STORED.itemsize

    def _key(self, tile: Tile) -> str:
        return f"{self.name}/{tile.index // 1000}/{tile.index}.f32"
