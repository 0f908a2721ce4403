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
        values = np.ascontiguousarray(piece.transpose(1, 2, 0, 3), STORED).data.cast("B")
        self.folder.put(self._key(tile), b"".join([values, _block_checksums(self._key(tile), values)]))
        return checksum([values])

    def checksum(self, tile: Tile) -> int:
        """Return the checksum of the values alone, which is what the ledgers of all formats hold."""
        key, size = self._key(tile), self._size(tile)
        try:
            stored = memoryview(self.folder.get(key))
        except (FileNotFoundError, NotADirectoryError):
            return MISSING
        values, table = stored[:size], stored[size:]
        return CORRUPT if table and table != _block_checksums(key, values) else checksum([values])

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
        """Fetch each plane's rows in whole blocks, and check those. Up to format 6, pieces had no table."""
        _, height, width = held.shape
        row_bytes = self.channels * width * STORED.itemsize
        own = part.relative_to(held.start)
        key, size = self._key(tile), self._size(tile)
        table = self.folder.get(key, size, size + 4 * -(-size // BLOCK))
        planes = []
        for z in own.planes:
            start, stop = ((z * height + row) * row_bytes for row in (own.top, own.bottom))
            first, last = start // BLOCK, -(-stop // BLOCK)
            data = memoryview(self.folder.get(key, first * BLOCK, min(last * BLOCK, size)))
            if table and table[4 * first : 4 * last] != _block_checksums(key, data):
                raise RunError(f"The piece {key} in scratch is damaged.")
            planes.append(data[start - first * BLOCK : stop - first * BLOCK])
        rows = np.frombuffer(b"".join(planes), STORED).reshape(*own.shape[:2], self.channels, width)
        return rows.transpose(2, 0, 1, 3)[..., own.left : own.right]

    def _held(self, tile: Tile) -> Box:
        return self.grid.around(tile.core, self.feather).shrunk(self.factor)

    def _size(self, tile: Tile) -> int:
        return self._held(tile).volume * self.channels * STORED.itemsize

    def _key(self, tile: Tile) -> str:
        return f"{self.name}/{tile.index // 1000}/{tile.index}.f32"


def _block_checksums(key: str, data: memoryview) -> bytes:
    """Return each block's CRC-32. It covers the key too, so that one piece cannot pass for another."""
    seed = checksum([key.encode()])
    blocks = (data[start : start + BLOCK] for start in range(0, len(data), BLOCK))
    return b"".join(checksum([block], seed).to_bytes(4, "little") for block in blocks)
