"""Decode a region from an excerpt of the codestream that holds only the tiles concerned."""

import math
import struct
import threading
from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from nltile.images.byte_ranges import read_span
from nltile.images.jpeg2000.codestream import EOC, LEAST_LEVEL, SOT, Axis, Codestream
from nltile.images.limits import require_decodable, require_plausible
from nltile.images.locations import is_url
from nltile.images.planes import Planes
from nltile.tiling.box import Box

LARGE_TILE = 1 << 26  # samples; a larger tile costs each reader too much, so the driver copies it once
LEAST_BLOCK, MOST_BLOCK = 512, 2048  # pixels decoded in one call; the second is GDAL's choice
CACHE_BYTES = 1 << 26


class Block(NamedTuple):
    """Along one axis: what is decoded in one call."""

    start: int  # in pixels of the level
    stop: int
    tiles: range


@dataclass
class Slot:
    lock: threading.Lock = field(default_factory=threading.Lock)
    pixels: np.ndarray | None = None


class Regions:
    """Decodes blocks of one level, from any thread, and keeps the latest for halos that overlap."""

    def __init__(self, location: str, file: Any, stream: Codestream, level: int, gdal: Any) -> None:
        self.location, self.file, self.stream, self.level, self.gdal = location, file, stream, level, gdal
        self.parts = stream.tile_parts(file)
        self.file_lock = threading.Lock()
        self.dtype = stream.depths[0].dtype
        self.channels = len(stream.depths)
        tile = math.prod(min(axis.tile, axis.size) for axis in (stream.y, stream.x)) * self.channels
        stored = max(sum(map(len, each)) for each in self.parts.values())
        if tile > 16 * LARGE_TILE:  # a blank tile of any size takes a few bytes, but none is this large
            require_plausible(location, tile, stored, 1 << 16)
        self.large = tile > LARGE_TILE
        # Behind a URL, each part of a tile would fetch all of it again.
        self.within_tiles = stream.suits_gdal and not level and not is_url(location)
        self.rows, self.columns = self._blocks(stream.y), self._blocks(stream.x)
        block = math.prod(max(b.stop - b.start for b in each) for each in (self.rows, self.columns))
        # OpenJPEG holds all of a tile's bytes, and about half a byte a sample to describe them.
        need = stored + tile // 2 + 4 * block * self.channels
        require_decodable(location, need, "one tile" + " behind a URL" * is_url(location))
        self.direct = not (self.large or is_url(location))
        kept = CACHE_BYTES // (block * self.channels * self.dtype.itemsize)
        # A copy is made in bands of rows.
        kept = max(kept, 4 if self.direct else len(self.columns))
        self.slot = lru_cache(kept)(lambda row, column: Slot())

    def as_array(self) -> tuple[Planes, bool]:
        several = self.channels > 1
        shape = (self.rows[-1].stop, self.columns[-1].stop, self.channels)[: 2 + several]
        return Planes(shape, self.dtype, self.read, interleaved=several), self.direct

    def read(self, position: tuple[int, ...], box: Box) -> np.ndarray:
        out = np.empty((*box.plane_shape, self.channels), self.dtype)
        rows, columns = _within(self.rows, box.top, box.bottom), _within(self.columns, box.left, box.right)
        for row, column in product(rows, columns):
            slot = self.slot(row, column)
            with slot.lock:
                if slot.pixels is None:
                    slot.pixels = self._decoded(row, column)
            block = Box.plane(row.start, column.start, row.stop, column.stop)
            shared = block & box
            out[shared.in_plane(box)[1:]] = slot.pixels[shared.in_plane(block)[1:]]
        return out if self.channels > 1 else out[..., 0]

    def _blocks(self, axis: Axis) -> list[Block]:
        # GDAL misplaces the tiles after one that the image's offset cuts short.
        together = (
            1 if self.stream.has_offset else LEAST_BLOCK // max(self.stream.y.tile, self.stream.x.tile) or 1
        )
        blocks = []
        for first in range(0, axis.tiles, together):
            tiles = range(axis.tiles)[first : first + together]
            part = axis.part(tiles)
            start, stop = (-(-(at - axis.start) >> self.level) for at in (part.start, part.stop))
            step = MOST_BLOCK if self.within_tiles else stop - start
            blocks += [Block(at, min(at + step, stop), tiles) for at in range(start, stop, step)]
        return blocks

    def _decoded(self, row: Block, column: Block) -> np.ndarray:
        stream = self.stream
        rows, columns = self._around(stream.y, row.tiles), self._around(stream.x, column.tiles)
        y, x = stream.y.part(rows), stream.x.part(columns)
        pieces: list[bytes | range] = [stream.header(y, x)]
        for down, across in product(row.tiles, column.tiles):
            number = rows.index(down) * len(columns) + columns.index(across)
            parts = self.parts[down * stream.x.tiles + across]
            for n, span in enumerate(parts):  # counted anew, since some encoders claim one too few
                length = (12 + len(span)) * (12 + len(span) < 1 << 32)
                pieces += [SOT + struct.pack(">HHIBB", 10, number, length, n, len(parts)), span]
        pieces.append(EOC)
        top, left = (y.start - stream.y.start) >> self.level, (x.start - stream.x.start) >> self.level
        box = Box.plane(row.start - top, column.start - left, row.stop - top, column.stop - left)
        with self.file_lock:
            if self.large and stream.suits_gdal and not is_url(self.location):
                # One at a time and without a copy of its bytes, for the memory that it takes.
                return self.gdal.decoded(pieces, self.location, self.level, box)
            data = b"".join(read_span(self.file, p, len(p)) if isinstance(p, range) else p for p in pieces)
        return self.gdal.decoded([data], "", self.level, box) if stream.suits_gdal else stream.decoded(data)

    def _around(self, axis: Axis, tiles: range) -> range:
        """The tiles that an excerpt claims to have: enough for GDAL to offer the level."""
        reach = -(-(LEAST_LEVEL << self.level) // axis.tile) if self.level else 0
        return range(max(tiles.start - reach, 0), min(tiles.stop + reach, axis.tiles))


def _within(blocks: list[Block], start: int, stop: int) -> list[Block]:
    return blocks[
        bisect_right(blocks, start, key=lambda b: b.stop) : bisect_left(blocks, stop, key=lambda b: b.start)
    ]
