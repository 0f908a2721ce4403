"""PNG, streamed band by band; the libraries want the whole image in memory."""

import base64
import struct
import zlib
from collections.abc import Iterator

import numpy as np

from nltile.errors import InputError
from nltile.images.folder import checksum
from nltile.images.header import Header
from nltile.images.lengths import dots_per_metre
from nltile.images.writer import Export, Writer
from nltile.tiling.box import Box

SIGNATURE = b"\x89PNG\r\n\x1a\n"
COLOUR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}  # by the number of channels
BAND_BYTES = 1 << 25
FILTER_UP = 2
TONE_CHUNKS = ("gAMA", "cHRM", "sRGB", "cICP")


def require(header: Header) -> None:
    fits = header.channels in (1, 3) or (header.channels in (2, 4) and (header.alpha or header.channels == 4))
    if header.dtype not in ("uint8", "uint16") or header.planes > 1 or not fits:
        raise InputError(
            f"PNG holds one grey or RGB plane of uint8 or uint16, not {header}; write .zarr or .tif instead."
        )


def export(job: Export) -> int:
    """One stream, so it starts again if it is interrupted."""
    value = 0
    with job.path.open("wb") as file:
        for part in _parts(job):
            file.write(part)
            value = checksum([part], value)
    return value


def _parts(job: Export) -> Iterator[bytes]:
    level = job.pyramid.levels[0]
    header = level.header
    height, width = level.header.box.plane_shape
    stored = np.dtype(header.dtype).newbyteorder(">")
    rows = max(BAND_BYTES * height // header.nbytes, 1)
    compressor = zlib.compressobj(3)
    above = np.zeros((1, header.nbytes // height), np.uint8)
    yield SIGNATURE
    yield chunk(
        b"IHDR", struct.pack(">IIBB3x", width, height, 8 * stored.itemsize, COLOUR_TYPES[header.channels])
    )
    if header.icc:
        yield chunk(b"iCCP", b"ICC profile\0\0" + zlib.compress(base64.b64decode(header.icc)))
    for kind, data in header.tone.items():
        if kind in TONE_CHUNKS and not (header.icc and kind == "sRGB"):  # those two exclude each other
            yield chunk(kind.encode(), bytes.fromhex(data))
    if (dots := dots_per_metre(header.scale, header.units)) and all(1 <= value < 2**31 for value in dots):
        yield chunk(b"pHYs", struct.pack(">IIB", *map(round, dots), 1))
    for top in range(0, height, rows):
        job.check()
        pixels = level.read(Box.plane(top, 0, top + rows, width) & header.box)[:, 0].transpose(1, 2, 0)
        band = np.ascontiguousarray(pixels, stored).view(np.uint8).reshape(len(pixels), -1)
        filtered = np.insert(np.diff(band, axis=0, prepend=above), 0, FILTER_UP, axis=1)
        yield chunk(b"IDAT", compressor.compress(filtered.tobytes()))
        above = band[-1:].copy()
    yield chunk(b"IDAT", compressor.flush())
    yield chunk(b"IEND", b"")


WRITER = Writer(lambda header: {"gamma"}, lambda *_: False, require, has_levels=False, export=export)


def chunk(kind: bytes, data: bytes) -> bytes:
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", checksum([kind, data]))
