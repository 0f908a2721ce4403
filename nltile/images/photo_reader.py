"""JPEG, BMP and WebP, which Pillow decodes whole, and the metadata that it finds in them and in others."""

import io
import struct
import threading
from dataclasses import replace
from typing import Any

import numpy as np
from PIL import Image, ImageFile

from nltile.images.appearance import orientation_in_xmp
from nltile.images.found import Found, icc_in_base64, in_words, pick
from nltile.images.lengths import dots_per_inch
from nltile.images.limits import require_decodable, require_plausible
from nltile.images.storage import open_bytes

ORIENTATION_TAG = 274
BEST_JPEG = 2048  # pixels a byte; run lengths in a BMP stay under it too


def find(location: str, series: int | None, level: int) -> Found:
    with open_bytes(location) as file:
        data = file.read()
    picture = _opened(data)
    frames = range(getattr(picture, "n_frames", 1))
    pick(location, "level", [location], level)
    picture.seek(pick(location, "series", frames, series))
    is_jpeg = data.startswith(b"\xff")
    if picture.format != "WEBP":  # which holds a blank image of any size in a few bytes
        ratio = BEST_JPEG if is_jpeg or picture.info["compression"] in (1, 2) else 8  # 1 and 2 are RLE
        require_plausible(location, picture.width * picture.height, len(data), ratio)
    pixels = Decoded(picture)
    require_decodable(location, int(np.prod(pixels.shape, dtype=float)), f"a {picture.format}")
    if picture.info.get("jfif_unit") == 0:  # only an aspect ratio
        picture.info.pop("dpi", None)
    found = described(pixels, picture.info, cmyk=picture.mode == "CMYK")
    lossy = is_jpeg or (picture.format == "WEBP" and b"VP8L" not in data[: 1 << 16])
    names = tuple(in_words("frame", pixels.shape) for _ in frames)
    return replace(found, lossy=lossy, series=names)


class Decoded:
    """On the first read, so that the headers of a folder of slices are quick to check."""

    def __init__(self, picture: ImageFile.ImageFile) -> None:
        self.picture = picture
        self.mode = {"1": "L", "P": "RGB"}.get(picture.mode, picture.mode)
        bands = Image.getmodebands(self.mode)
        self.shape = (picture.height, picture.width, bands)[: 2 + (bands > 1)]
        self.dtype = np.dtype(np.uint8)
        self.lock = threading.Lock()
        self.pixels: np.ndarray | None = None

    def __getitem__(self, index: Any) -> np.ndarray:
        with self.lock:
            if self.pixels is None:
                same = self.picture.mode == self.mode
                self.pixels = np.asarray(self.picture if same else self.picture.convert(self.mode))
                self.picture.close()
        return self.pixels[index]


def described(pixels: Any, info: dict[Any, Any], *, cmyk: bool = False) -> Found:
    """For (y, x) or (y, x, channel) pixels."""
    channels = pixels.shape[2] if len(pixels.shape) == 3 else 1
    details = dots_per_inch(*info.get("dpi", (0, 0)))
    details |= {"rgb": channels >= 3 and not cmyk, "alpha": channels in (2, 4) and not cmyk, "cmyk": cmyk}
    details["icc"] = icc_in_base64(info.get("icc_profile"))
    order = "yxc"[: len(pixels.shape)]
    return Found(pixels, order, details, random_access=False, orientation=_orientation(info))


def _opened(data: bytes) -> ImageFile.ImageFile:
    """Not by `Image.open`, which refuses large images."""
    if data.startswith(b"BM"):
        from PIL.BmpImagePlugin import BmpImageFile

        return BmpImageFile(io.BytesIO(data))
    if data.startswith(b"RIFF"):
        from PIL.WebPImagePlugin import WebPImageFile

        return WebPImageFile(io.BytesIO(data))
    from PIL.JpegImagePlugin import JpegImageFile

    return JpegImageFile(io.BytesIO(data))


def _orientation(info: dict[Any, Any]) -> int:
    exif = Image.Exif()
    try:
        # ImageMagick keeps a PNG's Exif as text: three lines of title, then hexadecimal.
        as_text = "".join(info.get("Raw profile type exif", "").split("\n")[3:])
        exif.load(info.get("exif") or bytes.fromhex(as_text))
        stated = exif.get(ORIENTATION_TAG)
    except (SyntaxError, ValueError, struct.error):  # viewers ignore damaged Exif too
        stated = None
    return stated or orientation_in_xmp(info.get("xmp") or info.get("XML:com.adobe.xmp"))
