"""What a TIFF's samples mean: how they are shown, and the header's fields that say so."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from nltile.images import appearance
from nltile.images.found import VALID, Found
from nltile.images.tiff.segments import gives_rgb, nodata_of

# Their palettes only tint measured intensities.
MICROSCOPES = ("imagej", "ome", "lsm", "stk", "fluoview", "nih", "mmstack", "sis")
STEEPEST_RAMP = 16  # of 255, between a palette's neighbours; a picture's own palette jumps further


def with_colours(found: Found, page: Any, kind: str) -> Found:
    photometric = page.photometric
    alpha = any(page.extrasamples[-1:])
    details = {
        "rgb": photometric in (PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR),
        "cmyk": photometric == PHOTOMETRIC.SEPARATED and page.samplesperpixel >= 4,
        "alpha": alpha,
        "premultiplied": alpha and page.extrasamples[-1] == EXTRASAMPLE.ASSOCALPHA,
    }
    found = found.amended(details)
    if photometric == PHOTOMETRIC.PALETTE and page.colormap is not None:
        return _with_palette(found, page, kind)
    if photometric == PHOTOMETRIC.YCBCR and page.samplesperpixel >= 3 and not gives_rgb(page):
        return replace(found, display=appearance.from_ycbcr)
    if photometric in (PHOTOMETRIC.CIELAB, PHOTOMETRIC.ICCLAB) and page.samplesperpixel >= 3:
        display = partial(appearance.from_lab, photometric == PHOTOMETRIC.CIELAB)
        converted = found.amended({"rgb": True, "icc": None}, "its CIELAB colours are converted to sRGB")
        return replace(converted, display=display)
    if photometric == PHOTOMETRIC.ITULAB:
        raise ValueError("its colours are ITU's Lab, which nltile cannot convert")
    inverted = photometric == PHOTOMETRIC.MINISWHITE
    if inverted and page.dtype.kind == "f":
        return found.amended({"min_is_white": True})
    bits = page.bitspersample
    if isinstance(bits, int) and (inverted or bits < 8):
        return replace(found, display=partial(appearance.from_bits, bits, inverted, alpha))
    return found


def _with_palette(found: Found, page: Any, kind: str) -> Found:
    palette = (page.colormap >> 8 * int(page.colormap.max() > 255)).astype(np.uint8)
    if kind in MICROSCOPES or page.is_imagej:
        if np.abs(np.diff(palette.astype(int))).mean() <= STEEPEST_RAMP:
            return found.amended(
                {"tints": found.details.get("tints") or [bytes(palette[:, -1]).hex().upper()]}
            )
        found = found.amended({}, "its palette is no smooth ramp, so its colours are taken for the picture")
    shown = replace(found.amended({"rgb": True}), display=partial(appearance.from_palette, palette))
    if (nodata := nodata_of(page)) is None:
        return shown
    # Other entries may have the same colour, so only a mask can say which pixels are missing.
    valid = replace(found, details={"label": {}}, display=lambda pixels: pixels[:1] != nodata, warnings=())
    return replace(shown.amended({"nodata": None}), labels={VALID: lambda: valid})
