"""PNG. Its rows form one compressed stream, so it is decoded whole."""

import imagecodecs

from nltile.images.image import Found
from nltile.images.locations import open_binary


def find_png(location: str) -> Found:
    with open_binary(location) as file:
        pixels = imagecodecs.png_decode(file.read())
    channels = pixels.shape[2] if pixels.ndim == 3 else 1
    details = {"rgb": channels >= 3, "alpha": channels in (2, 4)}
    return Found(pixels, "yxc"[: pixels.ndim], details, (location,), random_access=False)
