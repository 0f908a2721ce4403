"""A camera's raw file, decoded whole by LibRaw: the sensor's visible values, before any development."""

import itertools
import logging
import os
import re
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import rawpy
import tifffile
from tifffile import COMPRESSION, PHOTOMETRIC

from nltile.errors import InputError
from nltile.images import appearance
from nltile.images.found import Found, single
from nltile.images.limits import require_decodable
from nltile.tiling.box import Box

ORIENTATIONS = (1, 2, 4, 3, 5, 8, 6, 7)  # Exif's, by LibRaw's `flip`
TIFF = rb"II[*+]\0|MM\0[*+]"
VENDOR_TIFF = rb".{8}(CR\x02|IIII|MMMM)"  # Canon and Phase One mark the file, and not the sensor's page
MOST_PAGES = 8  # a raw file has only a few, and a stack's are not worth listing
GENERAL_COMPRESSIONS = ("NONE", "LZW", "ADOBE_DEFLATE", "DEFLATE", "PACKBITS", "LZMA", "ZSTD")

_one_at_a_time = threading.Lock()


@single
def find(location: str) -> Found:
    try:
        with _quiet(location), rawpy.RawPy() as raw:
            pages = _sensor_pages(location)
            raw.open_file(location)
            return _decoded(location, raw, pages)
    except rawpy.LibRawError as error:
        said = error.args[0].decode() if isinstance(error.args[0], bytes) else error.args[0]
        raise InputError(f"{location} is damaged, or a raw file that LibRaw cannot read: {said}.") from error


def _decoded(location: str, raw: rawpy.RawPy, pages: list[tifffile.TiffPage]) -> Found:
    stored = raw.sizes.raw_height, raw.sizes.raw_width
    pages_read = [page for page in pages if (page.imagelength, page.imagewidth) == stored]
    if pages and pages[0].parent.is_dng and not pages_read:
        raise InputError(f"LibRaw does not find the sensor's image in {location}.")
    samples = 1 if pages and pages[0].samplesperpixel == 1 else 4  # the most that LibRaw holds for a pixel
    require_decodable(location, 2 * samples * stored[0] * stored[1], "a raw image")
    visible = raw.raw_image_visible
    sizes = raw.sizes  # decoding may correct them
    if visible.shape[:2] != (sizes.height, sizes.width):
        raise InputError(f"{location} is from a sensor whose pixels do not lie in rows and columns.")
    orientation = ORIENTATIONS[sizes.flip & 7]
    details: dict[str, Any] = {} if sizes.pixel_aspect == 1 else {"scale": {"x": sizes.pixel_aspect}}
    warnings = [f"only the first of its {len(pages_read)} frames is read"] * (len(pages_read) > 1)
    if visible.ndim == 3:
        visible = visible[..., : raw.num_colors] if raw.num_colors > 1 else visible[..., 0]
        details["rgb"] = raw.num_colors == 3 and raw.color_desc.startswith(b"RGB")
    if raw.raw_pattern is not None and len(raw.raw_pattern) > 1:
        details["mosaic"] = _mosaic(raw, len(raw.raw_pattern), orientation, pages_read)
    elif black := max(raw.black_level_per_channel):
        warnings.append(f"its values include a black level of {black}, which stays in the result")
    return Found(
        visible.copy(),  # LibRaw's memory goes with the file
        "yxc"[: visible.ndim],
        details,
        random_access=False,
        orientation=orientation,
        lossy=any(page.compression == COMPRESSION.JPEG_LOSSY for page in pages_read),
        warnings=tuple(warnings),
    )


def _mosaic(raw: rawpy.RawPy, side: int, orientation: int, pages: list[tifffile.TiffPage]) -> dict[str, Any]:
    """Of the upright image, whose first pixel may be in any corner of the sensor."""
    sizes = raw.sizes
    cell = appearance.stored_box(Box.plane(0, 0, side, side), orientation, sizes.height, sizes.width)
    stored = [
        [raw.raw_color(sizes.top_margin + y, sizes.left_margin + x) for x in range(cell.left, cell.right)]
        for y in range(cell.top, cell.bottom)
    ]
    colours = appearance.upright(np.array(stored), orientation)
    # LibRaw takes a cell of any size that it does not know for one of 2 × 2.
    known = all(page.tags.valueof("CFARepeatPatternDim", (side, side)) == (side, side) for page in pages)
    letters = raw.color_desc.decode() if known else "????"
    return {
        "pattern": ["".join(letters[colour] for colour in row) for row in colours],
        "black": np.array(raw.black_level_per_channel)[colours].tolist(),
    }


def _sensor_pages(location: str) -> list[tifffile.TiffPage]:
    """Those of a TIFF that hold a sensor's values; none for a file that is marked as raw in another way.

    LibRaw takes any grey TIFF for an RGGB mosaic, and any layout for a camera's, so it gets no others.
    """
    with Path(location).open("rb") as file:
        start = file.read(16)
    if not re.match(TIFF, start) or re.match(VENDOR_TIFF, start, re.DOTALL):
        return []
    with tifffile.TiffFile(location) as tiff:
        dng = tiff.is_dng
        tops = [page.aspage() for page in itertools.islice(tiff.pages, MOST_PAGES)]
        pages = [
            page
            for top in tops
            for page in (top, *(below.aspage() for below in top.pages or ()))
            if page.photometric in (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW)
        ]
        if not pages:
            raise InputError(f"{location} is a TIFF without a sensor's image, so not a camera's raw file.")
        pages.sort(key=lambda page: -page.imagelength * page.imagewidth)
        frames = sum(page.shape == pages[0].shape for page in pages)
        if not _is_laid_out_by_a_camera(pages[0], dng, frames, "Make" in tops[0].tags):
            raise InputError(f"{location} stores its sensor's image in a way that LibRaw would misread.")
    return pages


def _is_laid_out_by_a_camera(page: tifffile.TiffPage, dng: bool, frames: int, has_maker: bool) -> bool:
    if page.sampleformat != tifffile.SAMPLEFORMAT.UINT:  # LibRaw would wrap, or rescale and round
        return False
    if dng:
        ends = np.add(page.dataoffsets, page.databytecounts)
        scattered = not page.is_tiled and not np.array_equal(ends[:-1], page.dataoffsets[1:])
        planar = page.samplesperpixel > 1 and page.planarconfig == tifffile.PLANARCONFIG.SEPARATE
        return not (planar or (scattered and page.compression == COMPRESSION.NONE))
    # Vendors reuse the general compressions' numbers, but for samples of 12 or 14 bits.
    if page.bitspersample % 8 or page.compression not in [COMPRESSION[name] for name in GENERAL_COMPRESSIONS]:
        return has_maker
    return has_maker and page.is_contiguous and page.samplesperpixel == frames == 1


@contextmanager
def _quiet(location: str) -> Iterator[None]:
    """LibRaw prints its complaints as well as raising them, and rawpy cannot tell it not to.

    What other threads print meanwhile is passed on afterwards.
    """
    thread = threading.get_ident()
    log = logging.getLogger("tifffile")  # vendors bend TIFF's rules, which is no fault of the file

    def is_of_another_thread(record: logging.LogRecord) -> bool:
        return record.thread != thread

    with _one_at_a_time, tempfile.TemporaryFile() as held, os.fdopen(os.dup(2), "wb") as errors:
        log.addFilter(is_of_another_thread)
        os.dup2(held.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(errors.fileno(), 2)
            log.removeFilter(is_of_another_thread)
            held.seek(0)
            errors.write(re.sub(re.escape(os.fsencode(location)) + rb": .*\n", b"", held.read()))
