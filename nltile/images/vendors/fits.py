"""FITS images, plain or compressed in tiles, by astropy. Rows stay in the order of the file."""

import bz2
import gzip
import io
import math
import threading
import warnings
import weakref
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from nltile.errors import InputError
from nltile.images.found import Found, in_words, pick
from nltile.images.limits import LARGEST_CHUNK, WIDEST_CHUNK, require_at_most, require_decodable
from nltile.images.planes import Planes
from nltile.tiling.box import Box

UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZ": bz2.open}
AXIS_TYPES = {"TIME": "t", "UTC": "t", "TAI": "t", "TT": "t", "MJD": "t", "STOKES": "c", "RGB": "c"}
WCS_KEYS = ("CTYPE1", "CRVAL1", "CDELT1", "CD1_1", "PLTRAH")
SHORT_ROW = 1 << 16  # bytes, which are read in the time that astropy takes to begin a read
BAND_BYTES = 1 << 22
OPENING = threading.Lock()  # the filters for warnings belong to the whole process


def find(location: str, series: int | None, level: int) -> Found:
    pick(location, "level", [location], level)
    # Few real headers are free of what astropy warns of.
    with ExitStack() as stack, OPENING, warnings.catch_warnings(action="ignore", category=AstropyWarning):
        # Given a file instead of a name, astropy has nothing to download.
        file = stack.enter_context(Path(location).open("rb"))
        unpack = UNPACKERS.get(file.peek(2)[:2])
        stream = stack.enter_context(unpack(file)) if unpack else file
        size = stream.seek(0, io.SEEK_END)  # astropy takes a broken gzip stream for the file's end
        require_at_most(location, _count_over_limit(stream), "axes or columns", 999)
        stream.seek(0)
        hdus = stack.enter_context(fits.open(stream, memmap=False, lazy_load_hdus=False))
        _require_whole(hdus, stream, size)
        images = [hdu for hdu in hdus if _is_image(hdu)]
        if series is None:
            series = next((n for n, hdu in enumerate(images) if hdu.name.upper() == "SCI"), 0)
        hdu = pick(location, "series", images, series)
        if "BLANK" in hdu.header:  # it becomes NaN, which astropy may try to put into shifted integers
            stream.seek(0)
            hdu = stack.enter_context(fits.open(stream, memmap=False, uint=False))[hdus.index(hdu)]
        sections = _Sections(location, hdu, whole=bool(unpack))
        shape = sections.shape
        found = Found(
            hdu.section[...].reshape(shape) if unpack else Planes(shape, sections.dtype, sections.read),
            *_axes(hdu, sections.leading),
            random_access=not unpack and sections.random_access,
            series=tuple(in_words(image.name, image.shape) for image in images),
            chosen=series,
            lossy=_is_lossy(hdu),
            warnings=("its world coordinates (WCS) are not carried over",)
            * any(key in hdu.header for key in WCS_KEYS),
        )
        if not unpack:
            weakref.finalize(sections, stack.pop_all().close)
    return found


def _count_over_limit(stream: Any) -> int:
    """Find a claim of more axes or columns than the standard allows, since astropy would look for each."""
    stream.seek(0)
    with suppress(Exception):  # the file ends, or has a damaged header, which is named later
        while header := fits.Header.fromfile(stream):
            if (claimed := max(header.get(key, 0) for key in ("NAXIS", "ZNAXIS", "TFIELDS"))) > 999:
                return claimed
            stream.seek(max(header.data_size_padded, 0), io.SEEK_CUR)
    return 0


def _require_whole(hdus: Any, stream: Any, size: int) -> None:
    """astropy only warns of a file that is cut short, and leaves out what it cannot make sense of."""
    last = hdus[-1]
    if not hasattr(last, "fileinfo"):
        raise OSError("a header is damaged, or does not follow the standard")
    place = last.fileinfo()
    end = place["datLoc"] + place["datSpan"]
    if size < end:  # some programs only leave out the padding
        stream.seek(place["hdrLoc"])
        stored = fits.Header.fromfile(stream)  # of the table, if the image is compressed
        if size < place["datLoc"] + stored.data_size:
            raise OSError("the file is truncated")
    elif size > end:
        stream.seek(end)
        if b"XTENSION".startswith(stream.read(8)):
            raise OSError("the file is truncated, or a header is damaged")


def _is_image(hdu: Any) -> bool:
    is_array = isinstance(hdu, fits.PrimaryHDU | fits.ImageHDU) and not isinstance(hdu, fits.GroupsHDU)
    return is_array and len(hdu.shape) >= 2 and all(hdu.shape)


def _is_lossy(hdu: Any) -> bool:
    if not isinstance(hdu, fits.CompImageHDU):
        return False
    return "ZSCALE" in hdu.compressed_data.names or (
        hdu.compression_type == "HCOMPRESS_1" and hdu.hcomp_scale != 0
    )


def _axes(hdu: Any, leading: list[int]) -> tuple[str | None, dict[str, Any]]:
    """An axis of no known type, such as a spectrum's, is z; a second one is t."""
    types = [str(hdu.header.get(f"CTYPE{len(hdu.shape) - axis}", "")).strip().upper() for axis in leading]
    known = [AXIS_TYPES.get(kind) for kind in types]
    if types == [""] and hdu.shape[leading[0]] == 3:  # as colour cameras write it
        known = ["c"]
    free = [letter for letter in "ztc" if letter not in known]
    order = "".join([letter or free.pop(0) for letter in reversed(known)][::-1]) + "yx"
    return order if len(set(order)) == len(order) else None, {"rgb": "RGB" in types}


class _Sections:
    """An image without its leading axes of length one, scaled as astropy scales it."""

    def __init__(self, location: str, hdu: Any, *, whole: bool) -> None:
        self.hdu = hdu
        self.lock = threading.Lock()  # astropy seeks in one file
        self.leading = [axis for axis, size in enumerate(hdu.shape[:-2]) if size > 1]
        self.shape = (*(hdu.shape[axis] for axis in self.leading), *hdu.shape[-2:])
        if len(self.leading) > 3:
            raise InputError(f"{location} has shape {self.shape}, but an image has 2 to 5 axes.")
        stored = abs(hdu.header["BITPIX"]) // 8
        self.tile = tuple(map(int, hdu.tile_shape)) if isinstance(hdu, fits.CompImageHDU) else None
        self.random_access = True
        if whole:
            require_decodable(location, math.prod(hdu.shape) * stored, "a compressed FITS file")
        elif self.tile:
            size = math.prod(map(min, self.tile, hdu.shape)) * stored
            require_decodable(location, size, "one tile")
            self.random_access = self.tile[-1] <= WIDEST_CHUNK and size <= LARGEST_CHUNK
        # What astropy reports as the dtype does not allow for BLANK, nor for scaling within tiles.
        self.dtype = hdu.section[(slice(0, 1),) * len(hdu.shape)].dtype.newbyteorder("=")

    def read(self, position: tuple[int, ...], box: Box) -> np.ndarray:
        at = dict(zip(self.leading, position, strict=True))
        plane = tuple(at.get(axis, 0) for axis in range(len(self.hdu.shape) - 2))
        columns = slice(box.left, box.right)
        row_bytes = self.shape[-1] * self.dtype.itemsize
        with self.lock:
            if not self.tile and row_bytes > SHORT_ROW:
                return self.hdu.section[*plane, box.top : box.bottom, columns]
            # Whole rows are quicker, or are decoded anyway, so memory is saved by taking few at a time.
            height = self.tile[-2] if self.tile else 1
            step = max(BAND_BYTES // (row_bytes * height), 1) * height
            pixels = np.empty(box.plane_shape, self.dtype)
            for start in range(box.top // height * height, box.bottom, step):
                top, bottom = max(start, box.top), min(start + step, box.bottom)
                pixels[top - box.top : bottom - box.top] = (
                    self.hdu.section[*plane, top:bottom, columns]
                    if self.tile
                    else self.hdu.section[*plane, top:bottom, :][:, columns]
                )
            return pixels
