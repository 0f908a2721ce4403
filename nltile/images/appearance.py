"""From stored samples to what a viewer shows. Pixels are (channel, y, x)."""

import re

import numpy as np

from nltile.images.dtypes import quantised, white_of
from nltile.tiling.box import Box

# For each Orientation of TIFF and Exif: whether stored rows and columns are reversed, then transposed.
ORIENTATIONS = {
    1: (False, False, False),
    2: (False, True, False),
    3: (True, True, False),
    4: (True, False, False),
    5: (False, False, True),
    6: (True, False, True),
    7: (True, True, True),
    8: (False, True, True),
}
D50 = (0.96422, 1.0, 0.82521)  # the white of Lab, in XYZ
# From XYZ under that white, with Bradford's adaptation.
TO_LINEAR_SRGB = (
    (3.1338561, -1.6168667, -0.4906146),
    (-0.9787684, 1.9161415, 0.0334540),
    (0.0719453, -0.2289914, 1.4052427),
)


def orientation_in_xmp(xmp: bytes | str | None) -> int:
    text = xmp.encode() if isinstance(xmp, str) else bytes(xmp or b"")
    stated = re.search(rb"""tiff:Orientation\s*(?:=\s*["']|>)\s*([1-8])""", text)
    return int(stated[1]) if stated else 1


def stored_box(shown: Box, orientation: int, height: int, width: int) -> Box:
    """Where a box of the upright image lies in the stored one, of that height and width."""
    rows_reversed, columns_reversed, transposed = ORIENTATIONS[orientation]
    rows, columns = (shown.top, shown.bottom), (shown.left, shown.right)
    (top, bottom), (left, right) = (columns, rows) if transposed else (rows, columns)
    top, bottom = (height - bottom, height - top) if rows_reversed else (top, bottom)
    left, right = (width - right, width - left) if columns_reversed else (left, right)
    return Box.plane(top, left, bottom, right)


def upright(pixels: np.ndarray, orientation: int) -> np.ndarray:
    rows_reversed, columns_reversed, transposed = ORIENTATIONS[orientation]
    pixels = pixels[..., :: -1 if rows_reversed else 1, :: -1 if columns_reversed else 1]
    return pixels.swapaxes(-2, -1) if transposed else pixels


def from_palette(palette: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """`palette` is (3, entries). Channels after the first pass through."""
    return np.concatenate([palette.take(pixels[0], axis=1, mode="clip"), pixels[1:].astype(palette.dtype)])


def from_bits(bits: int, inverted: bool, alpha: bool, pixels: np.ndarray) -> np.ndarray:
    """Fewer than 8 bits are stretched to 8, and min-is-white is turned round."""
    if bits < 8:
        pixels, bits = (pixels.astype(np.uint16) * 255 // (2**bits - 1)).astype(np.uint8), 8
    if not inverted:
        return pixels
    colours = pixels[: len(pixels) - alpha]
    white = -1 if pixels.dtype.kind == "i" else 2**bits - 1
    return np.concatenate([pixels.dtype.type(white) - colours, pixels[len(colours) :]])


def from_cmyk(pixels: np.ndarray) -> np.ndarray:
    """Without a colour profile, as most viewers do it."""
    white = white_of(pixels.dtype)
    return _with_colours((white - pixels[:3]) * (white - pixels[3]) / white, pixels[4:])


def from_ycbcr(pixels: np.ndarray) -> np.ndarray:
    """Full-range samples, by ITU-R BT.601."""
    grey = (white_of(pixels.dtype) + 1) // 2
    y, blue, red = pixels[0] * 1.0, pixels[1] - grey, pixels[2] - grey
    rgb = np.stack([y + 1.402 * red, y - 0.344136 * blue - 0.714136 * red, y + 1.772 * blue])
    return _with_colours(rgb, pixels[3:])


def from_lab(signed: bool, pixels: np.ndarray) -> np.ndarray:
    """To sRGB. TIFF's own Lab has a and b with a sign; ICC's adds half their range."""
    white = white_of(pixels.dtype)
    if pixels.dtype.kind == "f":
        lightness, chroma = pixels[0], pixels[1:3]
    else:
        step = (white + 1) / 256
        lightness = pixels[0] * (100 / (white if signed else 255 * step))
        chroma = pixels[1:3].astype(f"i{pixels.itemsize}") / step if signed else pixels[1:3] / step - 128
    y = (lightness + 16) / 116
    roots = np.stack([y + chroma[0] / 500, y, y - chroma[1] / 200])
    xyz = np.where(roots > 6 / 29, roots**3, (roots - 4 / 29) * 108 / 841)
    linear = np.einsum("ij,j,j...->i...", TO_LINEAR_SRGB, D50, xyz).clip(0, 1)
    encoded = np.where(linear > 0.0031308, 1.055 * linear ** (1 / 2.4) - 0.055, 12.92 * linear)
    return _with_colours(encoded * white, pixels[3:])


def from_premultiplied(pixels: np.ndarray) -> np.ndarray:
    opacity = pixels[-1] / white_of(pixels.dtype)
    return _with_colours(pixels[:-1] / np.where(opacity > 0, opacity, 1), pixels[-1:])


def _with_colours(colours: np.ndarray, rest: np.ndarray) -> np.ndarray:
    return np.concatenate([quantised(colours, rest.dtype.name), rest])
