"""The graph that joins each pixel to those with the most similar patches."""

import numpy as np

from nltile.graph.calculus import Graph, flat_offsets
from nltile.kernels.distances import FAR, STRIP_ROWS, as_stack, comparison, margins_for
from nltile.kernels.neighbours import BATCH, TAG_MASK, find_nearest, unpack_keys
from nltile.kernels.simd import LANES, buffer, whole_vectors

# Fitted by benchmarks/fit/graph.py.
PATCH_TAPER = 0.36  # width of the Gaussian over a patch, as a share of its side
REMOTENESS = 0.005  # cost of a neighbour per squared pixel of distance, in h²: among equals, the nearer wins

MOST_CANDIDATES = TAG_MASK + 1  # in a search window


def nearest_graph(
    guide: np.ndarray,
    *,
    patch: int,
    search: int,
    neighbours: int,
    h: float,
    binary: bool = False,
    slices: int = 1,
    cubes: bool = False,
) -> Graph:
    """Weights exp(-(d - d₁) / h²), with d the mean squared patch difference and d₁ the pixel's smallest.

    Measuring from d₁ gives every pixel one edge of full weight, so that none is left unrestored. With
    `binary`, all of its edges have full weight. In a (channel, z, y, x) guide, `slices` planes are searched,
    for patches that are flat or `cubes`.
    """
    _, depth, height, width = as_stack(guide).shape
    radius = search // 2
    margins = margins_for(radius + patch // 2)
    patches = comparison(guide, margins, patch, PATCH_TAPER * patch, h, cubes=cubes)
    keys = buffer(depth, height, whole_vectors(width) // LANES, neighbours, LANES)
    keys.fill(2 * FAR)
    offsets = np.empty(keys.shape, np.int32)
    work = buffer(slices * search**2 + BATCH, STRIP_ROWS, LANES), buffer(BATCH, STRIP_ROWS, LANES)
    for z in range(depth):
        window, handicaps = _window(radius, min(slices // 2, z), min(slices // 2, depth - 1 - z))
        corner = z * patches.plane_rows + margins[0], margins[1]
        find_nearest(patches, corner, patches.steps(window), handicaps, work, keys[z])
        steps = np.zeros(MOST_CANDIDATES, np.int32)
        steps[: len(window)] = flat_offsets(window, guide.shape)
        unpack_keys(keys[z], steps, width, 0.0 if binary else 0.5, offsets[z])
    np.exp(keys, out=keys)
    edges = -1, *keys.shape[2:]
    return Graph(guide.shape[1:], offsets.reshape(edges), roots=keys.reshape(edges))


def _window(radius: int, before: int, behind: int) -> tuple[np.ndarray, np.ndarray]:
    """Offsets (dz, dy, dx) and their handicaps, filled up to whole batches with ones that cannot win."""
    window = np.mgrid[-before : behind + 1, -radius : radius + 1, -radius : radius + 1].reshape(3, -1).T
    window = window[window.any(axis=1)]
    window = np.concatenate([window, np.zeros((-len(window) % BATCH, 3), window.dtype)])
    return window, np.where(window.any(axis=1), REMOTENESS * (window**2).sum(axis=1), FAR)
