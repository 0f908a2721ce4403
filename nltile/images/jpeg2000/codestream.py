"""A codestream's main header, and where its tiles lie."""

from __future__ import annotations

import struct
from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

import imagecodecs
import numpy as np

from nltile.images.byte_ranges import TRUNCATED, read_span
from nltile.images.jpeg2000.boxes import SIGNATURE, SOC, SYCC, boxed

LEAST_LEVEL = 128  # GDAL offers no level below one that is this small
SIZ, COD, SOT, EOC = b"\xffQ", b"\xffR", b"\xff\x90", b"\xff\xd9"
LENGTHS = (b"\xffU", b"\xffW")  # of all tile-parts and packets, so wrong for an excerpt
PPM = b"\xff`"  # the packet headers of all tiles, so no excerpt can be made


class Axis(NamedTuple):
    """Of the reference grid, on which neither the image nor its tiles need begin at 0."""

    start: int
    stop: int
    tile_start: int
    tile: int

    @property
    def size(self) -> int:
        return self.stop - self.start

    @property
    def tiles(self) -> int:
        return -(-(self.stop - self.tile_start) // self.tile)

    def part(self, tiles: range) -> Axis:
        first = self.tile_start + tiles.start * self.tile
        return Axis(max(first, self.start), min(first + len(tiles) * self.tile, self.stop), first, self.tile)


class Depth(NamedTuple):
    bits: int
    signed: bool

    @staticmethod
    def of(code: int) -> Depth:
        return Depth((code & 127) + 1, code > 127)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(
            f"{'i' if self.signed else 'u'}{1 if self.bits <= 8 else 2 if self.bits <= 16 else 4}"
        )


@dataclass(frozen=True)
class Codestream:
    """Its main header."""

    span: range  # in the file
    header_bytes: int
    segments: list[bytes]  # each with its marker; SIZ is first
    y: Axis
    x: Axis
    depths: list[Depth]  # by component
    subsampled: bool  # the chroma; the decoder then gives RGB
    reductions: int
    lossy: bool  # a reversible one may have been cut short too, but does not say so

    @staticmethod
    def of(file: Any, span: range) -> Codestream:
        segments: list[bytes] = []
        at = len(SOC)
        while (start := read_span(file, span[at : at + 4], 4))[:2] != SOT:
            length = 2 + int.from_bytes(start[2:])
            if start[0] != 0xFF or (start[:2] == SIZ) == bool(segments):
                raise OSError("its header is damaged")
            if 0x30 <= start[1] < 0x40:  # reserved markers, which have no content
                length = 2
            elif start[:2] not in LENGTHS:
                segments.append(read_span(file, span[at : at + length], length))
            at += length
        *grid, count = struct.unpack_from(">8IH", segments[0], 6)
        x, y = (Axis(grid[n + 2], grid[n], grid[n + 6], grid[n + 4]) for n in (0, 1))
        components = [struct.unpack_from("3B", segments[0], 40 + 3 * n) for n in range(count)]
        depths = [Depth.of(code) for code, _, _ in components]
        in_order = all(a.tile_start <= a.start < min(a.stop, a.tile_start + a.tile) for a in (x, y))
        if not (in_order and count and x.tiles * y.tiles < 1 << 16 and max(depths).bits < 32):
            raise OSError("its header is damaged")
        steps = [component[1:] for component in components]
        subsampled = set(steps) != {(1, 1)}
        chroma = steps[1:3] in ([(2, 1)] * 2, [(2, 2)] * 2) and {steps[0], *steps[3:]} == {(1, 1)}
        if subsampled and not chroma:
            raise OSError("its components are subsampled, and not as chroma of 4:2:2 or 4:2:0")
        style = [segment for segment in segments if segment[:2] == COD][-1]
        return Codestream(span, at, segments, y, x, depths, subsampled, style[9], style[13] == 0)

    @property
    def tiles(self) -> int:
        return self.y.tiles * self.x.tiles

    @property
    def samples(self) -> int:
        return self.y.size * self.x.size * len(self.depths)

    @property
    def has_offset(self) -> bool:
        return bool(self.y.start or self.x.start)

    @property
    def divisible(self) -> bool:
        """Whether tiles decode alone as they do together."""
        odd = any(n % 2 for a in (self.y, self.x) if a.tiles > 1 for n in (a.start, a.tile_start, a.tile))
        return not (self.subsampled and odd) and all(segment[:2] != PPM for segment in self.segments)

    @property
    def suits_gdal(self) -> bool:
        """GDAL clips all components to the first one's type, which for 8 bits is always unsigned."""
        dtype = self.depths[0].dtype
        held = all(np.can_cast(depth.dtype, dtype) for depth in self.depths)
        return held and dtype != np.int8 and not self.subsampled

    @property
    def levels(self) -> int:
        """Those that GDAL offers and puts in the right place."""
        if self.has_offset or not (self.suits_gdal and self.divisible):
            return 1
        longest = max(self.y.size, self.x.size)
        return 1 + sum(
            longest > LEAST_LEVEL << n and (self.tiles == 1 or not (self.y.tile | self.x.tile) % (2 << n))
            for n in range(self.reductions)
        )

    def tile_parts(self, file: Any) -> dict[int, list[range]]:
        """For each tile, where its parts lie, each without its SOT segment."""
        parts, claimed = defaultdict(list), {}
        rest = self.span[self.header_bytes :]
        while (start := read_span(file, rest[:12]))[:2] == SOT and len(start) == 12:
            tile, length = struct.unpack_from(">HI", start, 4)
            if not length:  # the last part may run up to the final marker
                tail = read_span(file, rest[-256:])
                length = len(rest) - len(tail) + tail.rfind(EOC) if EOC in tail else len(rest) + 1
            if not 12 <= length <= len(rest):
                raise OSError(TRUNCATED)
            parts[tile].append(rest[12:length])
            claimed[tile] = start[11]
            rest = rest[length:]
        counted = all(len(parts[tile]) == count for tile, count in claimed.items())
        if set(parts) != set(range(self.tiles)) or not (start[:2] == EOC or counted):
            raise OSError("the file is truncated or damaged: some of its tiles are absent")
        return parts

    def header(self, y: Axis, x: Axis) -> bytes:
        """For a codestream of some of the tiles."""
        if y.tiles * x.tiles == 1:  # GDAL decodes larger blocks of a tile that exceeds the image
            y, x = (Axis(a.start, a.stop, a.start, a.size + 1) for a in (y, x))
        grid = struct.pack(
            ">8I", x.stop, y.stop, x.start, y.start, x.tile, y.tile, x.tile_start, y.tile_start
        )
        size, *others = self.segments
        return b"".join([SOC, size[:6], grid, size[38:], *others])

    def decoded(self, data: bytes) -> np.ndarray:
        """(y, x, component) samples of this codestream or an excerpt, without GDAL."""
        if self.subsampled:  # the decoder enlarges chroma only where a box calls it sYCC
            right, bottom, left, top = struct.unpack_from(">4I", data, 8)
            size = struct.pack(">2IH4B", bottom - top, right - left, len(self.depths), data[42], 7, 0, 0)
            header = boxed(b"ihdr", size) + boxed(b"colr", struct.pack(">3BI", 1, 0, 0, SYCC))
            data = SIGNATURE + boxed(b"jp2h", header) + b"\0\0\0\0jp2c" + data
        return np.atleast_3d(imagecodecs.jpeg2k_decode(data, planar=False))
