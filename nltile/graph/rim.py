"""Fill holes from the rim inward, by patches compared on known pixels (Gilboa and Osher; Jung et al.)."""

import numpy as np
from scipy import ndimage

from nltile.kernels.planes import bell, laid_out
from nltile.kernels.rim import fill_from_matches
from nltile.kernels.simd import LANES, buffer

# Fitted by benchmarks/fit/graph.py.
NARROW = 2  # the depth up to which the smooth fill of a gap is the better guess
TAPS = bell(4, 2.5)  # over a patch

DEEPEST = 24  # layers, to stay within a halo; over the second half, the texture fades into the smooth fill
WINDOW = (25, 2 * LANES)
MARGIN = 2 * LANES


def filled_from_rim(smooth: np.ndarray, missing: np.ndarray, h: float, deepest: int = DEEPEST) -> np.ndarray:
    """`smooth` has a smooth fill in the (y, x) mask `missing`. A layer sees only earlier ones."""
    image = laid_out(smooth, (MARGIN,) * 4)
    inner = np.s_[..., MARGIN : MARGIN + missing.shape[0], MARGIN : MARGIN + missing.shape[1]]
    depth = ndimage.distance_transform_cdt(missing, "chessboard")
    missing = missing & ndimage.maximum_filter(depth > NARROW, 4 * NARROW + 1)
    known = buffer(*image.shape[1:])
    known[inner] = ~missing
    rows, columns = np.nonzero(missing)
    places = (rows + MARGIN) * image.shape[2] + columns + MARGIN
    layers = depth[missing]
    flat = image.reshape(len(image), -1)
    for layer in range(1, min(depth.max(), deepest) + 1):
        pixels = places[layers == layer]
        values = np.ascontiguousarray(flat[:, pixels])
        fill_from_matches(image, known, pixels, np.array(TAPS, np.float32), h, buffer(*WINDOW), values)
        flat[:, pixels] = values
        known.flat[pixels] = 1
    texture = np.clip(2 - 2 * depth / deepest, 0, 1).astype(np.float32)
    return smooth + texture * (image[inner] - smooth)
