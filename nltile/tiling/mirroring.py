"""Pixels beyond a box's edge."""

import numpy as np

from nltile.tiling.box import Box


def extended(image: np.ndarray, held: Box, wanted: Box) -> np.ndarray:
    """A (channel, y, x) image that holds one box, cut or mirrored to another."""
    part = held & wanted
    rows = part.top - wanted.top, wanted.bottom - part.bottom
    columns = part.left - wanted.left, wanted.right - part.right
    pixels = image[part.in_plane(held)]
    return pixels if part == wanted else np.pad(pixels, [(0, 0), rows, columns], "symmetric")
