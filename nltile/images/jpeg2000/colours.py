"""From components to the channels that are shown."""

from __future__ import annotations

import struct
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from nltile.images.found import icc_in_base64
from nltile.images.jpeg2000.boxes import (
    CMYK,
    GREY,
    RGB,
    SYCC,
    Boxes,
)
from nltile.images.jpeg2000.codestream import Codestream, Depth

ICC_SPACES = {b"RGB ": 16, b"GRAY": GREY, b"CMYK": CMYK}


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
            "icc": icc_in_base64(profile),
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
