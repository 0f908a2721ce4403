"""The graph that joins each pixel to those with the most similar patches."""

import numpy as np

from nltile.graph.calculus import Graph
from nltile.kernels.distances import STRIP_ROWS
from nltile.kernels.neighbours import BATCH, FAR, TAG_MASK, find_nearest
from nltile.kernels.planes import bell, laid_out
from nltile.kernels.simd import LANES, buffer, whole_vectors

PATCH_TAPER = 0.36  # width of the Gaussian over a patch, as a share of its side
REMOTENESS = 0.005  # cost of a neighbour per squared pixel of distance, in h²: among equals, the nearer wins


def nearest_graph(
    guide: np.ndarray, *, patch: int, search: int, neighbours: int, h: float, binary: bool = False
) -> Graph:
    """Weights exp(-(d - d₁) / h²), with d the mean squared patch difference and d₁ the pixel's smallest.

    Measuring from d₁ gives every pixel one edge of full weight, so that none is left unrestored. With
    `binary`, all of its edges have full weight.
    """
    channels, height, width = guide.shape
    stride, radius = whole_vectors(width), search // 2
    margin = radius + patch // 2 + LANES
    span = range(-radius, radius + 1)
    window = np.array([(dy, dx) for dy in span for dx in span if dy or dx])
    rows, columns = (
        np.pad(np.zeros(n, np.float32), (margin, margin + LANES), constant_values=FAR)
        for n in (height, width)
    )
    keys = buffer(height, stride // LANES, neighbours, LANES)
    keys.fill(2 * FAR)
    find_nearest(
        tuple(laid_out(guide / np.float32(h * channels**0.5), (margin, margin, margin, margin + LANES))),
        margin,
        window,
        REMOTENESS * (window**2).sum(axis=1),
        bell(patch // 2, PATCH_TAPER * patch),
        (rows, columns),
        (buffer(len(window), STRIP_ROWS, LANES), buffer(BATCH, STRIP_ROWS, LANES)),
        keys,
    )
    steps = np.zeros(TAG_MASK + 1, np.int32)
    steps[: len(window)] = window @ (stride, 1)
    offsets = np.empty(keys.shape, np.int32)
    in_image = (np.arange(stride) < width).reshape(-1, 1, LANES)
    for top in range(0, height, STRIP_ROWS):  # in bands, to keep the temporaries small
        band = keys[top : top + STRIP_ROWS]
        exists = (band < FAR / 2) & in_image
        offsets[top : top + STRIP_ROWS] = steps.take(band.view(np.int32) & TAG_MASK) * exists
        band[:] = exists if binary else np.exp(np.maximum((band[:, :, :1] - band) / 2, -20)) * exists
    return Graph((height, width), offsets, roots=keys)
