"""Open a TIFF of any flavour: choose the series, check it against the file, and say how it is shown."""

import logging
import math
import re
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import imagecodecs
import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from nltile.errors import InputError
from nltile.images import appearance
from nltile.images.found import Found, axes_from_names, pick
from nltile.images.limits import require_decodable, require_plausible
from nltile.images.locations import is_url
from nltile.images.storage import open_bytes
from nltile.images.tiff.array import TiffArray
from nltile.images.tiff.metadata import read_details

JPEG = (6, 7, 33003, 33005, 34712, 34892)  # their decoders give RGB
WIDEST_STRIPS = 8192  # wider ones would be decoded again by too many tiles
LARGEST_STRIP = 1 << 24


def find(location: str, series_number: int | None, level: int) -> Found:
    with _complaints() as warnings:
        file = tifffile.TiffFile(open_bytes(location) if is_url(location) else location)
        try:
            if not file.series:
                raise InputError(f"{location} is truncated or damaged: it holds no image.")
            everything = pick(location, "series", file.series, series_number)
            series = pick(location, "level", everything.levels, level)
            pages = [page for page in series.pages if page is not None]
        except BaseException:
            file.close()
            raise
    array = TiffArray(series, remote=is_url(location))
    key = series.keyframe
    weakref.finalize(array, file.close)
    _check(location, array, pages)
    details = read_details(file, everything, series, series_number or 0)
    order = axes_from_names(series.axes) or _with_unnamed_stack(series.axes)
    files = {location} | {page.parent.filehandle.path for page in pages if page.parent is not file}
    counts: dict[str, Any] = {"series": tuple(s.name for s in file.series), "levels": len(everything.levels)}
    found = Found(array, order, details, tuple(sorted(files)), False, warnings=tuple(warnings), **counts)
    subsampled = (
        key.photometric == PHOTOMETRIC.YCBCR and key.compression not in JPEG and key.subsampling != (1, 1)
    )
    if key.imagedepth > 1 or subsampled or key.photometric == PHOTOMETRIC.CIELAB:
        return _decoded_whole(location, series, found)
    narrow = array.segment[1] <= WIDEST_STRIPS and array.segment_bytes <= LARGEST_STRIP
    orientation = key.tags.valueof("Orientation") or everything.keyframe.tags.valueof("Orientation", 1)
    by_tiles = (array.plain or narrow) and not array.fetched_once
    display = _display(key, details["alpha"])
    return replace(found, random_access=by_tiles, display=display, orientation=int(orientation))


def _with_unnamed_stack(axes: str) -> str | None:
    """Plain pages are planes. An axis that tifffile was only given a shape for might be anything."""
    return axes_from_names(axes.replace("I", "Z").replace("Q", "Z" if "S" in axes else "Q"))


def _display(page: Any, alpha: bool) -> Callable[[np.ndarray], np.ndarray] | None:
    if page.photometric == PHOTOMETRIC.PALETTE and page.colormap is not None:
        palette = page.colormap >> 8 * int(page.colormap.max() > 255)
        return partial(appearance.from_palette, palette.astype(np.uint8))
    if page.photometric == PHOTOMETRIC.YCBCR and page.compression not in JPEG:
        return appearance.from_ycbcr
    inverted = page.photometric == PHOTOMETRIC.MINISWHITE
    bits = page.bitspersample
    if isinstance(bits, int) and (inverted or bits < 8):
        return partial(appearance.from_bits, bits, inverted, alpha)
    return None


def _decoded_whole(location: str, series: Any, found: Found) -> Found:
    """Rare layouts, which tifffile cannot give in segments."""
    require_decodable(location, 4 * math.prod(series.shape), "this kind of TIFF")
    if series.keyframe.imagedepth > 1:
        return replace(found, array=series.asarray())
    with open_bytes(location) as file:
        pixels = imagecodecs.tiff_decode(file.read(), index=series.keyframe.index, asrgb=True)
    details = found.details | {"rgb": True, "alpha": False}
    return replace(found, array=pixels[..., :3], order="yxc", details=details)


def _check(location: str, array: TiffArray, pages: list[Any]) -> None:
    key = array.key
    expected = math.prod(array.counts) * array.key.shaped[0]
    for page in pages:
        if len(page.dataoffsets) < expected:
            raise OSError(
                f"its header claims {key.imagelength:,} × {key.imagewidth:,} pixels, but lists far fewer"
            )
        end = np.add(page.dataoffsets, page.databytecounts, dtype=np.float64).max()
        if array.series.is_truncated:
            end += array.series.nbytes - key.nbytes
        if end > page.parent.filehandle.size:
            raise OSError("the file is truncated")
        if array.plain and all(page.databytecounts):
            require_plausible(location, key.nbytes, sum(page.databytecounts), 1)
    if not array.plain:
        require_decodable(location, array.segment_bytes, "one strip or tile")


@contextmanager
def _complaints() -> Iterator[list[str]]:
    """tifffile logs a broken chain of pages and carries on with fewer. We refuse it."""
    errors: list[str] = []
    warnings: list[str] = []
    thread = threading.get_ident()

    class Collect(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            text = re.sub(r"<[^>]*>\s*", "", record.getMessage())
            harmless = "TiffTag" in record.getMessage() or "shaped series" in text
            if record.thread == thread and record.levelno >= logging.ERROR and not harmless:
                errors.append(text)
            elif record.thread == thread and "missing" in text:
                warnings.append(text)

    logger = logging.getLogger("tifffile")
    handler = Collect()
    logger.addHandler(handler)
    try:
        yield warnings
    finally:
        logger.removeHandler(handler)
        if errors:
            raise OSError(f"the file is truncated or corrupt ({errors[0]})")
