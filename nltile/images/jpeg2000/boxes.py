"""The boxes of a JP2 file."""

from __future__ import annotations

import io
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from nltile.images.byte_ranges import TRUNCATED, read_span
from nltile.images.lengths import dots_per_inch

SOC = b"\xffO"  # with which a bare codestream begins
SIGNATURE = b"\0\0\0\x0cjP  \r\n\x87\n\0\0\0\x14ftypjp2 \0\0\0\0jp2 "
# GeoJP2, MrSID's world file, GMLJP2 and GDAL's metadata.
GEO_MARKS = (
    b"\xb1\x4b\xf8\xbd\x08\x3d\x4b\x43",
    b"\x96\xa9\xf1\xf1\xdc\x98\x40\x2d",
    b"gml.data",
    b"<GDALMulti",
)
CMYK, GREY, SYCC, RGB = 12, 17, 18, (16, 20, 21)  # enumerated colour spaces


@dataclass
class Boxes:
    """What surrounds the codestream."""

    streams: list[range] = field(default_factory=list)
    header: dict[bytes, list[bytes]] = field(default_factory=dict)  # the contents of its boxes, by type
    geo: list[bytes] = field(default_factory=list)  # whole boxes

    @staticmethod
    def of(file: Any) -> Boxes:
        everything = range(file.seek(0, io.SEEK_END))
        if read_span(file, range(2)) == SOC:
            return Boxes([everything])
        boxes = Boxes()
        for kind, span in _boxes(file, everything):
            if kind == b"jp2c":
                boxes.streams.append(span)
            elif kind == b"jp2h":
                boxes._add_header(file, span)
            elif kind in (b"uuid", b"asoc", b"xml ") and any(
                map(read_span(file, span[:64]).count, GEO_MARKS)
            ):
                boxes.geo.append(boxed(kind, read_span(file, span)))
        if not boxes.streams:
            raise OSError("the file is truncated or damaged: it holds no codestream")
        return boxes

    def _add_header(self, file: Any, outer: range) -> None:
        for kind, span in _boxes(file, outer):
            if kind == b"res ":
                self._add_header(file, span)
            else:
                self.header.setdefault(kind, []).append(read_span(file, span))

    def resolution(self, level: int) -> dict[str, Any]:
        """As captured, or else as it is to be shown."""
        for data in self.header.get(b"resc", []) + self.header.get(b"resd", []):
            y, y_below, x, x_below, y_power, x_power = struct.unpack_from(">4H2b", data)
            if y and y_below and x and x_below:
                per_metre = x / x_below * 10.0**x_power, y / y_below * 10.0**y_power
                return dots_per_inch(*(dots * 0.0254 / 2**level for dots in per_metre))
        return {}


def _boxes(file: Any, rest: range) -> Iterator[tuple[bytes, range]]:
    """The type of each, and where its content lies."""
    while len(rest) >= 8:
        length, kind = struct.unpack(">I4s", read_span(file, rest[:8]))
        skip = 16 if length == 1 else 8
        length = int.from_bytes(read_span(file, rest[8:16])) if length == 1 else length or len(rest)
        if not skip <= length <= len(rest):
            if kind.strip().isalnum():
                raise OSError(TRUNCATED)
            return  # padding
        yield kind, rest[skip:length]
        rest = rest[length:]


def boxed(kind: bytes, content: bytes) -> bytes:
    return struct.pack(">I4s", 8 + len(content), kind) + content
