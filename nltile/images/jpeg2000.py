"""JPEG 2000 (ITU-T T.800): decoded whole if it is small or GDAL is absent, and otherwise by region.

The boxes are read here and a decoder gets only the codestream, since each applies other boxes in other ways.
For a region it gets just the tiles concerned: OpenJPEG's time and memory grow with every tile it is told of.
"""

from __future__ import annotations

import base64
import io
import math
import struct
import threading
import weakref
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from itertools import product
from typing import Any, NamedTuple

import imagecodecs
import numpy as np

from nltile.errors import InputError, MissingExtra, cause
from nltile.images import geotiff
from nltile.images.formats import INSTALL, loaded
from nltile.images.found import Found, pick
from nltile.images.lengths import dots_per_inch
from nltile.images.limits import require_decodable
from nltile.images.locations import is_url
from nltile.images.planes import Planes
from nltile.images.storage import open_bytes
from nltile.machine import memory
from nltile.tiling.box import Box

SMALL = 1 << 22  # samples; such a file is decoded before GDAL could be loaded
LARGE_TILE = 1 << 26  # samples; a larger tile costs each reader too much, so the driver copies it once
LEAST_BLOCK, MOST_BLOCK = 512, 2048  # pixels decoded in one call; the second is GDAL's choice
LEAST_LEVEL = 128  # GDAL offers no level below one that is this small
CACHE_BYTES = 1 << 26

SOC, SIZ, COD, SOT, EOC = b"\xffO", b"\xffQ", b"\xffR", b"\xff\x90", b"\xff\xd9"
LENGTHS = (b"\xffU", b"\xffW")  # of all tile-parts and packets, so wrong for an excerpt
PPM = b"\xff`"  # the packet headers of all tiles, so no excerpt can be made
SIGNATURE = b"\0\0\0\x0cjP  \r\n\x87\n\0\0\0\x14ftypjp2 \0\0\0\0jp2 "
# GeoJP2, MrSID's world file, GMLJP2 and GDAL's metadata.
GEO_MARKS = (
    b"\xb1\x4b\xf8\xbd\x08\x3d\x4b\x43",
    b"\x96\xa9\xf1\xf1\xdc\x98\x40\x2d",
    b"gml.data",
    b"<GDALMulti",
)
CMYK, GREY, SYCC, RGB = 12, 17, 18, (16, 20, 21)  # enumerated colour spaces
ICC_SPACES = {b"RGB ": 16, b"GRAY": GREY, b"CMYK": CMYK}
TRUNCATED = "the file is truncated"


def find(location: str, series: int | None, level: int) -> Found:
    pick(location, "series", [location], series)
    file = _seekable(location)
    try:
        found = _found(location, file, level)
    except BaseException as error:
        file.close()
        if isinstance(error, struct.error | IndexError):
            raise OSError("its header is damaged") from error
        raise
    weakref.finalize(found.array, file.close)
    return found


def _found(location: str, file: Any, level: int) -> Found:
    boxes = Boxes.of(file)
    stream = Codestream.of(file, boxes.streams[0])
    levels = 1 if b"pclr" in boxes.header else stream.levels  # a mean of indices is no colour
    pick(location, "level", range(levels), level)
    array, random_access = _samples(location, file, stream, level)
    shown = Appearance.of(boxes, stream)
    details, warnings = shown.details | boxes.resolution(level), shown.warnings
    if len(boxes.streams) > 1:
        warnings += (f"only the first of its {len(boxes.streams)} codestreams is read",)
    if boxes.geo:
        placed, said = _placement(boxes, stream, array.shape)
        details, warnings = details | placed, warnings + said
    return Found(
        array,
        "yxc"[: len(array.shape)],
        details,
        (location,),
        random_access,
        display=None if shown.is_plain else shown,
        levels=levels,
        lossy=stream.lossy or stream.subsampled,
        warnings=warnings,
    )


def _samples(location: str, file: Any, stream: Codestream, level: int) -> tuple[Any, bool]:
    """An array, and whether workers can read it directly."""
    size = 4 * stream.samples  # the decoder holds 32 bits a sample
    fits = size <= memory() / 4
    # Only GDAL decodes a level, or components of several depths.
    needs_gdal = level > 0 or len(set(stream.depths)) > 1
    if needs_gdal and not (stream.suits_gdal and stream.divisible):
        raise InputError(f"{location} has components of depths that no decoder here reads together.")
    small = stream.samples <= (LARGE_TILE if stream.tiles == 1 else SMALL)
    if needs_gdal or (stream.divisible and not (fits and (small or is_url(location)))):
        kind = (
            "read by level" if level else "of several depths" if needs_gdal else "too large to decode whole"
        )
        try:
            gdal = loaded("vendors.gdal", f"{location} is a JPEG 2000 {kind}")
        except MissingExtra:
            if needs_gdal or not fits:
                raise
        else:
            return Regions(location, file, stream, level, gdal).as_array()
    require_decodable(location, size, "this kind of JPEG 2000")
    with file:
        data = _read(file, stream.span)
    replace(stream, span=range(len(data))).tile_parts(io.BytesIO(data))  # the decoder leaves gaps blank
    pixels = stream.decoded(data)
    return pixels[..., 0] if pixels.shape[2] == 1 else pixels, False


def _placement(
    boxes: Boxes, stream: Codestream, shape: Sequence[int]
) -> tuple[dict[str, Any], tuple[str, ...]]:
    try:
        gdal = loaded("vendors.gdal", "")
        pixel = imagecodecs.jpeg2k_encode(np.zeros((1, 1, len(stream.depths)), "u1"), codecformat="j2k")
        tags, _, warnings = gdal.jp2_placement(SIGNATURE + b"".join(boxes.geo) + _box(b"jp2c", bytes(pixel)))
    except MissingExtra:
        return {}, (f"its georeferencing is lost without the extra 'formats'; install it with: {INSTALL}",)
    except Exception as error:  # GDAL has its own
        return {}, (f"its georeferencing is lost: {cause(error)}",)
    return {"geo": geotiff.resampled(tags, shape[1] / stream.x.size, shape[0] / stream.y.size)}, warnings


@dataclass
class Boxes:
    """What surrounds the codestream."""

    streams: list[range] = field(default_factory=list)
    header: dict[bytes, list[bytes]] = field(default_factory=dict)  # the contents of its boxes, by type
    geo: list[bytes] = field(default_factory=list)  # whole boxes

    @staticmethod
    def of(file: Any) -> Boxes:
        everything = range(file.seek(0, io.SEEK_END))
        if _read(file, range(2)) == SOC:
            return Boxes([everything])
        boxes = Boxes()
        for kind, span in _boxes(file, everything):
            if kind == b"jp2c":
                boxes.streams.append(span)
            elif kind == b"jp2h":
                boxes._add_header(file, span)
            elif kind in (b"uuid", b"asoc", b"xml ") and any(map(_read(file, span[:64]).count, GEO_MARKS)):
                boxes.geo.append(_box(kind, _read(file, span)))
        if not boxes.streams:
            raise OSError("the file is truncated or damaged: it holds no codestream")
        return boxes

    def _add_header(self, file: Any, outer: range) -> None:
        for kind, span in _boxes(file, outer):
            if kind == b"res ":
                self._add_header(file, span)
            else:
                self.header.setdefault(kind, []).append(_read(file, span))

    def resolution(self, level: int) -> dict[str, Any]:
        """As captured, or else as it is to be shown."""
        for data in self.header.get(b"resc", []) + self.header.get(b"resd", []):
            y, y_below, x, x_below, y_power, x_power = struct.unpack_from(">4H2b", data)
            if y and y_below and x and x_below:
                per_metre = x / x_below * 10.0**x_power, y / y_below * 10.0**y_power
                return dots_per_inch(*(dots * 0.0254 / 2**level for dots in per_metre))
        return {}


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
        while (start := _read(file, span[at : at + 4], 4))[:2] != SOT:
            length = 2 + int.from_bytes(start[2:])
            if start[0] != 0xFF or (start[:2] == SIZ) == bool(segments):
                raise OSError("its header is damaged")
            if 0x30 <= start[1] < 0x40:  # reserved markers, which have no content
                length = 2
            elif start[:2] not in LENGTHS:
                segments.append(_read(file, span[at : at + length], length))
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
        while (start := _read(file, rest[:12]))[:2] == SOT and len(start) == 12:
            tile, length = struct.unpack_from(">HI", start, 4)
            if not length:  # the last part may run up to the final marker
                tail = _read(file, rest[-256:])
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
            header = _box(b"ihdr", size) + _box(b"colr", struct.pack(">3BI", 1, 0, 0, SYCC))
            data = SIGNATURE + _box(b"jp2h", header) + b"\0\0\0\0jp2c" + data
        return np.atleast_3d(imagecodecs.jpeg2k_decode(data, planar=False))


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
        self.large = tile > LARGE_TILE
        # Behind a URL, each part of a tile would fetch all of it again.
        self.within_tiles = stream.suits_gdal and not level and not is_url(location)
        self.rows, self.columns = self._blocks(stream.y), self._blocks(stream.x)
        block = math.prod(max(b.stop - b.start for b in each) for each in (self.rows, self.columns))
        # OpenJPEG holds all of a tile's bytes, and about half a byte a sample to describe them.
        stored = max(sum(map(len, each)) for each in self.parts.values())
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
        return Planes(
            shape, self.dtype, partial(self.read, slice(None) if several else 0), several
        ), self.direct

    def read(self, channels: slice | int, position: tuple[int, ...], box: Box) -> np.ndarray:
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
        return out[..., channels]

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
            data = b"".join(_read(self.file, p, len(p)) if isinstance(p, range) else p for p in pieces)
        return self.gdal.decoded([data], "", self.level, box) if stream.suits_gdal else stream.decoded(data)

    def _around(self, axis: Axis, tiles: range) -> range:
        """The tiles that an excerpt claims to have: enough for GDAL to offer the level."""
        reach = -(-(LEAST_LEVEL << self.level) // axis.tile) if self.level else 0
        return range(max(tiles.start - reach, 0), min(tiles.stop + reach, axis.tiles))


class Channel(NamedTuple):
    component: int
    depth: Depth
    palette: np.ndarray | None = None


@dataclass(frozen=True)
class Appearance:
    """From (component, y, x) samples to the channels shown: colours in their order, others, then alpha."""

    channels: list[Channel]
    ycc: bool
    is_plain: bool
    details: dict[str, Any]
    warnings: tuple[str, ...]

    @staticmethod
    def of(boxes: Boxes, stream: Codestream) -> Appearance:
        stored = [Channel(n, depth) for n, depth in enumerate(stream.depths)]
        channels = _mapped(boxes.header, stored)
        space, profile = _colour_space(boxes.header)
        # Without boxes to say so, only the usual kind of picture is taken to have alpha.
        kinds = [0] * (len(channels) - 1) + [
            int(not boxes.header and len(channels) in (2, 4) and channels[0].depth == (8, False))
        ]
        if b"cdef" in boxes.header:
            roles = {
                n: (kind, colour)
                for n, kind, colour in struct.iter_unpack(">3H", boxes.header[b"cdef"][0][2:])
            }
            roles = {n: roles.get(n, (0xFFFF, 0)) for n in range(len(channels))}
            order = sorted(roles, key=lambda n: (roles[n][0] in (1, 2), roles[n][0], roles[n][1] or 0xFFFF))
            channels, kinds = [channels[n] for n in order], [roles[n][0] for n in order]
        alpha = len(channels) > 1 and kinds[-1] in (1, 2)
        colours = len(channels) - alpha
        # GDAL calls bands grey if it was not told their colours, but viewers show three bytes as RGB.
        unnamed = colours == 3 and (space is None or (space == GREY and channels[0].depth.bits == 8))
        details: dict[str, Any] = {
            "rgb": stream.subsampled or unnamed or (colours >= 3 and space in (*RGB, SYCC)),
            "cmyk": colours >= 4 and space == CMYK,
            "alpha": alpha,
            "premultiplied": alpha and kinds[-1] == 2,
            "icc": base64.b64encode(profile).decode() if profile else None,
        }
        known = space in (None, CMYK, GREY, SYCC, *RGB)
        warnings = () if known else (f"its colour space, number {space} of JPEG 2000, is left unconverted",)
        ycc = space == SYCC and colours >= 3 and not stream.subsampled
        as_stored = all(c.palette is None for c in channels) and channels == stored
        plain = as_stored and not ycc and len(set(stream.depths)) == 1 and stream.depths[0].bits >= 8
        return Appearance(channels, ycc, plain, details, warnings)

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        planes = [
            samples[c.component] if c.palette is None else c.palette.take(samples[c.component], mode="clip")
            for c in self.channels
        ]
        first = self.channels[0].depth
        if self.ycc:
            planes[:3] = _from_sycc(planes[:3], first)
        for n, (_, depth, _) in enumerate(self.channels):
            is_alpha = self.details["alpha"] and n == len(planes) - 1
            bits = max(first.bits if is_alpha else depth.bits, 8)
            if bits != depth.bits and not depth.signed:
                stretched = planes[n].astype(np.int64) * (2**bits - 1) // (2**depth.bits - 1)
                planes[n] = stretched.astype(Depth(bits, False).dtype)
        return np.stack(planes)


def _mapped(header: dict[bytes, list[bytes]], stored: list[Channel]) -> list[Channel]:
    """Through the palette, if there is one."""
    if b"pclr" not in header:
        return stored
    data = header[b"pclr"][0]
    entries, count = struct.unpack_from(">HB", data)
    depths = list(map(Depth.of, data[3 : 3 + count]))
    fields = np.dtype([(str(n), depth.dtype.newbyteorder(">")) for n, depth in enumerate(depths)])
    table = np.frombuffer(data, fields, entries, 3 + count)
    uses = (
        struct.iter_unpack(">HBB", header[b"cmap"][0])
        if b"cmap" in header
        else [(0, 1, n) for n in range(count)]
    )
    return [
        Channel(stored[n].component, depths[column], table[str(column)].astype(depths[column].dtype))
        if indexed
        else stored[n]
        for n, indexed, column in uses
    ]


def _colour_space(header: dict[bytes, list[bytes]]) -> tuple[int | None, bytes]:
    """Its number and its ICC profile. A file may give several descriptions of it."""
    given = header.get(b"colr", [])
    profile = next((data[3:] for data in given if data[0] in (2, 3)), b"")
    numbers = (int.from_bytes(data[3:7]) for data in given if data[0] == 1)
    return next(numbers, ICC_SPACES.get(profile[16:20])), profile


def _from_sycc(planes: list[np.ndarray], depth: Depth) -> list[np.ndarray]:
    """Rounded as OpenJPEG does it, which converts subsampled files for us."""
    y, blue, red = planes[0], planes[1] - 2.0 ** (depth.bits - 1), planes[2] - 2.0 ** (depth.bits - 1)
    changes = 1.402 * red, -(0.344 * blue + 0.714 * red), 1.772 * blue
    return [(y + np.trunc(change)).clip(0, 2**depth.bits - 1).astype(y.dtype) for change in changes]


def _within(blocks: list[Block], start: int, stop: int) -> list[Block]:
    return blocks[
        bisect_right(blocks, start, key=lambda b: b.stop) : bisect_left(blocks, stop, key=lambda b: b.start)
    ]


def _boxes(file: Any, rest: range) -> Iterator[tuple[bytes, range]]:
    """The type of each, and where its content lies."""
    while len(rest) >= 8:
        length, kind = struct.unpack(">I4s", _read(file, rest[:8]))
        skip = 16 if length == 1 else 8
        length = int.from_bytes(_read(file, rest[8:16])) if length == 1 else length or len(rest)
        if not skip <= length <= len(rest):
            if kind.strip().isalnum():
                raise OSError(TRUNCATED)
            return  # padding
        yield kind, rest[skip:length]
        rest = rest[length:]


def _box(kind: bytes, content: bytes) -> bytes:
    return struct.pack(">I4s", 8 + len(content), kind) + content


def _read(file: Any, span: range, least: int = 0) -> bytes:
    file.seek(span.start)
    data = file.read(len(span))
    if len(data) < least:
        raise OSError(TRUNCATED)
    return data


def _seekable(location: str) -> Any:
    file = open_bytes(location)
    try:
        file.seek(-1, io.SEEK_END)
        file.read(1)
    except ValueError:  # a web server that takes no ranges
        with file, open_bytes(location) as again:
            return io.BytesIO(again.read())
    return file
