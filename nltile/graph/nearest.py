"""The graph that joins each pixel to those with the most similar patches."""

import numpy as np

from nltile.graph.calculus import Graph
from nltile.kernels.distances import FAR, STRIP_ROWS, comparison, margins_for
from nltile.kernels.neighbours import BATCH, TAG_MASK, find_nearest, unpack_keys
from nltile.kernels.simd import LANES, buffer, whole_vectors

# Fitted by benchmarks/fit/graph.py.
PATCH_TAPER = 0.36  # width of the Gaussian over a patch, as a share of its side
REMOTENESS = 0.005  # cost of a neighbour per squared pixel of distance, in h²: among equals, the nearer wins


def nearest_graph(
    guide: np.ndarray, *, patch: int, search: int, neighbours: int, h: float, binary: bool = False
) -> Graph:
    """Weights exp(-(d - d₁) / h²), with d the mean squared patch difference and d₁ the pixel's smallest.

    Measuring from d₁ gives every pixel one edge of full weight, so that none is left unrestored. With
    `binary`, all of its edges have full weight.
    """
    _, height, width = guide.shape
    stride = whole_vectors(width)
    radius = search // 2
    margins = margins_for(radius + patch // 2)
    span = range(-radius, radius + 1)
    window = np.array([(dy, dx) for dy in span for dx in span if dy or dx])
    keys = buffer(height, stride // LANES, neighbours, LANES)
    keys.fill(2 * FAR)
    find_nearest(
        comparison(guide, margins, patch, PATCH_TAPER * patch, h),
        margins[:2],
        window,
        REMOTENESS * (window**2).sum(axis=1),
        (buffer(len(window), STRIP_ROWS, LANES), buffer(BATCH, STRIP_ROWS, LANES)),
        keys,
    )
    steps = np.zeros(TAG_MASK + 1, np.int32)
    steps[: len(window)] = window @ (stride, 1)
    offsets = np.empty(keys.shape, np.int32)
    unpack_keys(keys, steps, width, 0.0 if binary else 0.5, offsets)
    np.exp(keys, out=keys)
    return Graph((height, width), offsets, roots=keys)
