"""A level's TIFF tiles, compressed by the workers, in batches."""

import math
from dataclasses import dataclass

import imagecodecs
import numpy as np

from nltile.images.folder import checksum, stored_checksum
from nltile.images.zarr_writer import ZarrLevel
from nltile.tiling.box import Box
from nltile.tiling.grid import Grid, Tile

TILE = 512
MOST_ACROSS = 4  # tiles along a batch's side
BATCH_BYTES = 1 << 25
COUNT = np.dtype("<u4")
DEFLATE_LEVEL = 3


@dataclass(frozen=True)
class TiffBatches:
    """A batch holds the length of each of its tiles, and then the tiles: by page, row and column."""

    level: ZarrLevel
    interleaved: bool
    is_mask: bool = False  # with one bit a pixel

    @property
    def grid(self) -> Grid:
        header = self.level.header
        fitting = math.isqrt(BATCH_BYTES // (TILE**2 * header.channels * np.dtype(header.dtype).itemsize))
        return header.grid(TILE * min(max(fitting, 1), MOST_ACROSS))

    @property
    def pages_a_plane(self) -> int:
        return 1 if self.interleaved else self.level.header.channels

    @property
    def has_predictor(self) -> bool:
        dtype = np.dtype(self.level.header.dtype)
        return dtype.kind != "f" and dtype.itemsize <= 4 and not self.is_mask

    def write(self, tile: Tile) -> int:
        pixels = self.level.read(tile.core)[:, 0]
        pages = [pixels] if self.interleaved else pixels[:, None]
        height, width = tile.core.plane_shape
        tiles = [
            self._encoded(page[:, y : y + TILE, x : x + TILE])
            for page in pages
            for y in range(0, height, TILE)
            for x in range(0, width, TILE)
        ]
        data = b"".join([np.array(list(map(len, tiles)), COUNT).tobytes(), *tiles])
        self.level.folder.put(self._key(tile), data)
        return checksum([data])

    def checksum(self, tile: Tile) -> int:
        return stored_checksum(self.level.folder, [self._key(tile)])

    def cells(self, tile: Tile) -> Box:
        """A batch's place among the tiles of its pages."""
        return tile.core.shrunk((1, TILE, TILE))

    def lengths(self, tile: Tile) -> np.ndarray:
        """As (page, row, column)."""
        shape = self.pages_a_plane, *self.cells(tile).plane_shape
        return np.frombuffer(self.read(tile, math.prod(shape) * COUNT.itemsize), COUNT).reshape(shape)

    def read(self, tile: Tile, size: int) -> bytes:
        return bytes(self.level.folder.get(self._key(tile), 0, size))

    def _key(self, tile: Tile) -> str:
        return f"tiff/{self.level.path}/{tile.index // 1000}/{tile.index}"

    def _encoded(self, pixels: np.ndarray) -> bytes:
        tile = np.zeros((TILE, TILE, len(pixels)), pixels.dtype.newbyteorder("<"))
        for sample, plane in enumerate(pixels):
            tile[: plane.shape[0], : plane.shape[1], sample] = plane
        if self.is_mask:
            tile = np.packbits(tile, axis=1)
        elif self.has_predictor:
            tile[:, 1:] = np.diff(tile, axis=1)
        return bytes(imagecodecs.deflate_encode(tile.tobytes(), level=DEFLATE_LEVEL))
