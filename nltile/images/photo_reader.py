"""JPEG and JPEG 2000, which are decoded whole, and the metadata that Pillow finds in them and in PNG."""

import base64
import io
from dataclasses import replace
from typing import Any

import numpy as np
from PIL import Image, JpegImagePlugin

from nltile.images.found import Found, single
from nltile.images.lengths import dots_per_inch
from nltile.images.limits import require_decodable, require_plausible
from nltile.images.storage import open_bytes

ORIENTATION_TAG = 274


@single
def find(location: str) -> Found:
    with open_bytes(location) as file:
        data = file.read()
    picture = JpegImagePlugin.JpegImageFile(io.BytesIO(data))  # not Image.open, which refuses large images
    require_plausible(location, picture.width * picture.height, len(data), 2048)
    require_decodable(location, picture.width * picture.height * len(picture.getbands()), "a JPEG")
    if picture.info.get("jfif_unit") == 0:  # only an aspect ratio
        picture.info.pop("dpi", None)
    pixels = np.asarray(picture)
    return replace(described(location, pixels, picture.info, cmyk=picture.mode == "CMYK"), lossy=True)


def described(location: str, pixels: Any, info: dict[Any, Any], *, cmyk: bool = False) -> Found:
    """For (y, x) or (y, x, channel) pixels."""
    channels = pixels.shape[2] if len(pixels.shape) == 3 else 1
    exif = Image.Exif()
    try:
        exif.load(info.get("exif", b""))
    except (SyntaxError, ValueError):  # viewers ignore damaged Exif too
        exif = Image.Exif()
    details = {"rgb": channels >= 3 and not cmyk, "alpha": channels in (2, 4) and not cmyk, "cmyk": cmyk}
    details |= dots_per_inch(*info.get("dpi", (0, 0)))
    if info.get("icc_profile"):
        details["icc"] = base64.b64encode(info["icc_profile"]).decode()
    order = "yxc"[: len(pixels.shape)]
    orientation = exif.get(ORIENTATION_TAG, 1)
    return Found(pixels, order, details, (location,), random_access=False, orientation=orientation)
