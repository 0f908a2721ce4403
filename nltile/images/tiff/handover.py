"""Slides and raw files that are TIFFs, but that a library of the extra knows better."""

import re
from functools import partial

from nltile.errors import MissingExtra, cause
from nltile.images.formats import INSTALL, RAW, SLIDE, TIFF, Format
from nltile.images.found import Found
from nltile.images.storage import open_bytes
from nltile.images.tiff.files import complaints, open_tiff

# Without the library, tifffile would find only a preview in these.
RAW_NAMES = re.compile(r"\.(nef|nrw|cr2|arw|sr2|srf|pef|srw|erf|kdc|dcr|mos|3fr|iiq|mef)$", re.IGNORECASE)


def found_by_the_best(location: str, level: int) -> Found:
    as_tiff = partial(TIFF.find, location, None, level)
    kind, loss = _specialist(location)
    if kind is None:
        return as_tiff()
    try:
        return kind.find(location, None, level)
    except MissingExtra:
        if loss is None:
            raise
        return as_tiff().amended({}, *[f"{loss} without the extra 'formats': {INSTALL}"] * bool(loss))
    except Exception as error:  # every library has its own
        found = as_tiff()
        if loss is None and found.lossy:  # it is the preview; a film scanner's NEF is a plain TIFF
            raise
        return found.amended({}, *[f"{loss}, since it is read as a plain TIFF ({cause(error)})"] * bool(loss))


def _specialist(location: str) -> tuple[Format | None, str | None]:
    """And what is lost without it; None if that is everything."""
    with open_bytes(location) as stream:
        if RAW_NAMES.search(location) or stream.read(11)[8:] == b"CR\x02":
            return RAW, None
    with complaints(), open_tiff(location) as file:
        page = file.pages.first if file.pages else None
        if page is not None and page.is_dng:
            return RAW, "a mosaic's pattern and black level are not read"
        if page is not None and page.is_bif:
            return SLIDE, "its overlapping tiles are not stitched"
        return (SLIDE if page is not None and (page.is_scn or page.is_philips) else None), ""
