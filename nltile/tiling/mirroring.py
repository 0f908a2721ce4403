"""Pixels beyond a box's edge."""

import numpy as np

from nltile.tiling.box import Box


def extended(image: np.ndarray, held: Box, wanted: Box) -> np.ndarray:
    """A (channel, y, x) or (channel, z, y, x) image that holds one box, cut or mirrored to another."""
    part = held & wanted
    pixels = part.cut(image, held)
    margins = [*zip(np.subtract(part.start, wanted.start), np.subtract(wanted.stop, part.stop), strict=True)]
    return pixels if part == wanted else np.pad(pixels, [(0, 0), *margins[4 - image.ndim :]], "symmetric")
