"""Open a JPEG 2000, and choose how it is decoded."""

import io
import struct
import weakref
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import imagecodecs
import numpy as np

from nltile.errors import InputError, MissingExtra, cause
from nltile.images import geotiff
from nltile.images.byte_ranges import read_span
from nltile.images.formats import INSTALL, loaded
from nltile.images.found import Found, pick
from nltile.images.jpeg2000 import regions
from nltile.images.jpeg2000.boxes import SIGNATURE, Boxes, boxed
from nltile.images.jpeg2000.codestream import Codestream
from nltile.images.jpeg2000.colours import Appearance
from nltile.images.limits import require_decodable
from nltile.images.locations import is_url
from nltile.images.storage import open_bytes
from nltile.machine import memory

SMALL = 1 << 22  # samples; such a file is decoded before GDAL could be loaded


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
        random_access=random_access,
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
    small = stream.samples <= (regions.LARGE_TILE if stream.tiles == 1 else SMALL)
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
            return regions.Regions(location, file, stream, level, gdal).as_array()
    require_decodable(location, size, "this kind of JPEG 2000")
    with file:
        data = read_span(file, stream.span)
    replace(stream, span=range(len(data))).tile_parts(io.BytesIO(data))  # the decoder leaves gaps blank
    pixels = stream.decoded(data)
    return pixels[..., 0] if pixels.shape[2] == 1 else pixels, False


def _placement(
    boxes: Boxes, stream: Codestream, shape: Sequence[int]
) -> tuple[dict[str, Any], tuple[str, ...]]:
    try:
        gdal = loaded("vendors.gdal", "")
        pixel = imagecodecs.jpeg2k_encode(np.zeros((1, 1, len(stream.depths)), "u1"), codecformat="j2k")
        tags, _, warnings = gdal.jp2_placement(SIGNATURE + b"".join(boxes.geo) + boxed(b"jp2c", bytes(pixel)))
    except MissingExtra:
        return {}, (f"its georeferencing is lost without the extra 'formats'; install it with: {INSTALL}",)
    except Exception as error:  # GDAL has its own
        return {}, (f"its georeferencing is lost: {cause(error)}",)
    return {"geo": geotiff.resampled(tags, shape[1] / stream.x.size, shape[0] / stream.y.size)}, warnings


def _seekable(location: str) -> Any:
    file = open_bytes(location)
    try:
        file.seek(-1, io.SEEK_END)
        file.read(1)
    except ValueError:  # a web server that takes no ranges
        with file, open_bytes(location) as again:
            return io.BytesIO(again.read())
    return file
