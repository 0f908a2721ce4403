"""The nonlocal gradient and divergence on a k-neighbour graph.

Images are (channel, y, x) with rows of whole vectors. Edges are (y, vector, slot, lane), so that the edges
of 16 pixels lie together: `offsets` leads from a pixel to its neighbour in a flattened plane, and `roots`
is the square root of the weight. Fields, one value per edge, are (y, vector, channel, slot, lane).

The planes of a stack lie one below the other, as one tall plane.
"""

import numpy as np

from nltile.kernels.compiling import kernel
from nltile.kernels.simd import LANES, fma, gather, load, scatter_add, splat, store


@kernel
def add_gradient(image: np.ndarray, offsets: np.ndarray, roots: np.ndarray, field: np.ndarray) -> None:
    channels, plane, slots = image.shape[0], image.shape[1] * image.shape[2], roots.shape[2]
    at = 0
    for pixel in range(0, plane, LANES):
        for start in range(pixel, channels * plane, plane):
            for edge in range(pixel * slots, (pixel + LANES) * slots, LANES):
                difference = gather(image, start, offsets, edge) - load(image, start)
                store(field, at, fma(difference, load(roots, edge), load(field, at)))
                at += LANES


@kernel
def add_divergence(field: np.ndarray, offsets: np.ndarray, roots: np.ndarray, out: np.ndarray) -> None:
    channels, plane, slots = out.shape[0], out.shape[1] * out.shape[2], roots.shape[2]
    at = 0
    for pixel in range(0, plane, LANES):
        for start in range(pixel, channels * plane, plane):
            for edge in range(pixel * slots, (pixel + LANES) * slots, LANES):
                flow = load(field, at) * load(roots, edge)
                scatter_add(out, start, offsets, edge, splat(0) - flow)
                store(out, start, load(out, start) + flow)
                at += LANES


@kernel
def add_degree(offsets: np.ndarray, roots: np.ndarray, out: np.ndarray) -> None:
    """The sum of `roots` over the edges that leave or enter each pixel."""
    slots = roots.shape[2]
    for pixel in range(0, out.size, LANES):
        for edge in range(pixel * slots, (pixel + LANES) * slots, LANES):
            scatter_add(out, pixel, offsets, edge, load(roots, edge))
            store(out, pixel, load(out, pixel) + load(roots, edge))


@kernel
def squared_lengths(image: np.ndarray, offsets: np.ndarray, roots: np.ndarray, out: np.ndarray) -> None:
    slots = roots.shape[2]
    for pixel in range(0, out.size, LANES):
        total = splat(0)
        for start in range(pixel, image.size, out.size):
            for edge in range(pixel * slots, (pixel + LANES) * slots, LANES):
                value = (gather(image, start, offsets, edge) - load(image, start)) * load(roots, edge)
                total = fma(value, value, total)
        store(out, pixel, total)
