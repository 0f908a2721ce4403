"""PNG. Its rows form one compressed stream, which a large file gives up band by band."""

import io
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import imagecodecs
import numpy as np
from PIL import PngImagePlugin

from nltile.images.found import Found, single
from nltile.images.limits import BEST_DEFLATE, require_decodable, require_plausible
from nltile.images.photo_reader import described
from nltile.images.png_writer import COLOUR_TYPES, SIGNATURE, TONE_CHUNKS, chunk
from nltile.images.storage import open_bytes

BAND_BYTES = 1 << 24
SAMPLES = {0: 1, 2: 3, 3: 1, 4: 2, 6: 4}  # by colour type
END_BYTES = 1 << 16


@single
def find(location: str) -> Found:
    with open_bytes(location) as file:
        picture = PngImagePlugin.PngImageFile(file)  # not Image.open, which refuses large images
        frames = picture.n_frames
        size = file.seek(0, io.SEEK_END)
        file.seek(max(size - END_BYTES, 0))
        if b"IEND" not in (end := file.read()):
            raise OSError("the file is truncated")
    rows = PngRows(location)
    require_plausible(location, rows.height * rows.row_bytes, size, BEST_DEFLATE)
    pixels: Any = rows
    if rows.interlaced:
        require_decodable(location, rows.height * max(rows.row_bytes, rows.width), "an interlaced PNG")
        with open_bytes(location) as file:
            pixels = imagecodecs.png_decode(file.read())
    warnings = [f"only the first of its {frames} frames is read"] * (frames > 1)
    return described(pixels, _at_the_end(end) | picture.info).amended({"tone": rows.tone}, *warnings)


def _at_the_end(end: bytes) -> dict[str, Any]:
    """Some programs put the orientation after the pixels, where Pillow looks only once it has them."""
    info: dict[str, Any] = {"xmp": end}
    if (at := end.rfind(b"eXIf")) >= 4:
        stop = at + 4 + int.from_bytes(end[at - 4 : at])
        if zlib.crc32(end[at:stop]) == int.from_bytes(end[stop : stop + 4]):
            info["exif"] = end[at + 4 : stop]
    return info


class PngRows:
    """An array that is quick to read from top to bottom. Going back starts the stream again."""

    def __init__(self, location: str) -> None:
        self.location = location
        self.tables = []
        self.tone = {}
        for kind, data in self._chunks():
            if kind == b"IHDR":
                self.width, self.height, self.bits, self.colour, self.interlaced = struct.unpack(
                    ">IIBB2xB", data
                )
            elif kind in (b"PLTE", b"tRNS"):
                self.tables.append((kind, data))
            elif (name := kind.decode("latin-1")) in TONE_CHUNKS:
                self.tone[name] = data.hex()
            elif kind == b"IDAT":
                break
        self.row_bytes = -(-self.width * self.bits * SAMPLES[self.colour] // 8)
        one_pixel = bytes(1 + -(-self.bits * SAMPLES[self.colour] // 8))
        pixel = self._decoded(one_pixel, 1, 1, self.bits, self.colour, self.tables)
        self.shape, self.dtype = (self.height, self.width, *pixel.shape[2:]), pixel.dtype
        self.bands, self.top, self.held = self._bands(), 0, np.empty((0, *self.shape[1:]), self.dtype)

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        top, bottom = index[0].start, index[0].stop
        if top < self.top:
            self.bands, self.top, self.held = self._bands(), 0, self.held[:0]
        while self.top + len(self.held) < bottom:
            passed = min(top - self.top, len(self.held))
            self.top, self.held = self.top + passed, np.concatenate([self.held[passed:], next(self.bands)])
        return self.held[top - self.top : bottom - self.top, *index[1:]]

    def _bands(self) -> Iterator[np.ndarray]:
        """Each band is dressed as a PNG of its own for libpng, led by the row that its filters refer to."""
        stream = self._inflated()
        above = bytes(self.row_bytes)
        pending = bytearray()
        count = max(BAND_BYTES // max(self.row_bytes, self.width), 1)
        for top in range(0, self.height, count):
            rows = min(count, self.height - top)
            while len(pending) < (size := rows * (self.row_bytes + 1)):
                pending += next(stream)
            filtered = b"\0" + above + pending[:size]
            del pending[:size]
            pixels = raw = self._decoded(filtered, self.width, rows + 1, self.bits, self.colour, self.tables)
            if self.tables or self.bits < 8:  # the stored bytes, not what they expand to
                samples, bits = SAMPLES[self.colour], max(self.bits, 8)
                width = self.row_bytes * 8 // (samples * bits)
                raw = self._decoded(filtered, width, rows + 1, bits, COLOUR_TYPES[samples], [])
            above = raw[-1].astype(raw.dtype.newbyteorder(">")).tobytes()
            yield pixels[1:]

    def _inflated(self) -> Iterator[bytes]:
        inflater = zlib.decompressobj()
        for kind, data in self._chunks():
            while kind == b"IDAT" and (
                part := inflater.decompress(inflater.unconsumed_tail + data, BAND_BYTES)
            ):
                data = b""
                yield part
        raise OSError("the image data end early")

    def _chunks(self) -> Iterator[tuple[bytes, bytes]]:
        """A long chunk comes in several parts."""
        with open_bytes(self.location) as file:
            file.seek(len(SIGNATURE))
            while len(head := file.read(8)) == 8 and head[4:] != b"IEND":
                size = int.from_bytes(head[:4])
                check = zlib.crc32(head[4:])
                for start in range(0, size, BAND_BYTES):
                    data = file.read(min(BAND_BYTES, size - start))
                    check = zlib.crc32(data, check)
                    is_last = start + BAND_BYTES >= size
                    if is_last and check != int.from_bytes(file.read(4)) and head[4:5].isupper():
                        raise OSError("a checksum does not match")
                    yield head[4:], data
                file.read(4 * (size == 0))

    @staticmethod
    def _decoded(
        filtered: bytes, width: int, rows: int, bits: int, colour: int, tables: list[tuple[bytes, bytes]]
    ) -> np.ndarray:
        header = struct.pack(">IIBB3x", width, rows, bits, colour)
        chunks = [(b"IHDR", header), *tables, (b"IDAT", zlib.compress(filtered, 0)), (b"IEND", b"")]
        return imagecodecs.png_decode(b"".join([SIGNATURE, *(chunk(kind, data) for kind, data in chunks)]))
