"""From stored samples to what a viewer shows. Pixels are (channel, y, x)."""

import numpy as np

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
    white = {"u": 2**bits - 1, "i": -1, "f": 1}[pixels.dtype.kind]
    return np.concatenate([pixels.dtype.type(white) - colours, pixels[len(colours) :]])


def from_cmyk(pixels: np.ndarray) -> np.ndarray:
    """Without a colour profile, as most viewers do it."""
    white = float(np.iinfo(pixels.dtype).max) if pixels.dtype.kind == "u" else 1.0
    rgb = (white - pixels[:3]) * (white - pixels[3]) / white
    return np.concatenate([(np.rint(rgb) if white > 1 else rgb).astype(pixels.dtype), pixels[4:]])


def from_ycbcr(pixels: np.ndarray) -> np.ndarray:
    """Full-range 8-bit samples, by ITU-R BT.601."""
    y, blue, red = pixels[0] * 1.0, pixels[1] - 128.0, pixels[2] - 128.0
    rgb = np.stack([y + 1.402 * red, y - 0.344136 * blue - 0.714136 * red, y + 1.772 * blue])
    return np.concatenate([np.rint(rgb).clip(0, 255).astype(np.uint8), pixels[3:]])
