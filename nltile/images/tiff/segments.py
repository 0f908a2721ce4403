"""A page's strips or tiles: where they lie, and how one is decoded."""

import math
from typing import Any

import imagecodecs
import numpy as np
from tifffile import PHOTOMETRIC

from nltile.images import appearance, geotiff

APERIO_YCBCR = 33003
JPEG_2000 = (APERIO_YCBCR, 33004, 33005, 34712)
JPEG = (6, 7, 33007, 34892)
CODESTREAM, CODING_STYLE = b"\xffO\xffQ", b"\xffR"  # JPEG 2000's markers


class Segments:
    def __init__(self, key: Any) -> None:
        self.key = key
        height, width = key.shaped[2:4]
        strip = min(key.rowsperstrip or height, height), width
        self.shape = (key.tilelength, key.tilewidth) if key.is_tiled else strip
        self.counts = -(-height // self.shape[0]), -(-width // self.shape[1])
        self.samples = math.prod(self.shape) * key.shaped[4]
        self.nbytes = self.samples * key.dtype.itemsize
        whole_bytes = key.bitspersample == 8 * key.dtype.itemsize and key.fillorder == 1
        self.plain = key.compression == 1 and key.predictor == 1 and not key.is_tiled and whole_bytes

    def decoded(self, page: Any, data: bytes, number: int) -> np.ndarray:
        """As (y, x, sample)."""
        key = self.key
        if key.compression in JPEG_2000 and gives_rgb(key):
            pixels = imagecodecs.jpeg2k_decode(data)
            is_ycbcr = key.compression == APERIO_YCBCR or key.photometric == PHOTOMETRIC.YCBCR
            if is_ycbcr and _is_left_as_stored(data):
                return appearance.from_ycbcr(pixels.transpose(2, 0, 1)).transpose(1, 2, 0)
            return pixels
        return key.decode(data, number, jpegtables=page.jpegtables, jpegheader=key.jpegheader)[0][0]


def gives_rgb(key: Any) -> bool:
    """Whether a segment comes out of its decoder as RGB, however it is stored."""
    return key.compression in JPEG + JPEG_2000 and key.shaped[4] == 3


def nodata_of(page: Any) -> float | None:
    try:
        return float(page.tags.valueof(geotiff.NODATA, "").replace(",", "."))
    except ValueError:
        return None


def _is_left_as_stored(data: bytes) -> bool:
    """The decoder makes RGB if the chroma is subsampled, or if the codestream has a colour transform."""
    if not data.startswith(CODESTREAM):
        return False
    is_subsampled = data[46] != 1  # the second component's step along x
    has_transform = data[data.index(CODING_STYLE, 51) + 8]
    return not is_subsampled and not has_transform
