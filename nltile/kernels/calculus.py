"""The nonlocal gradient and divergence on a k-neighbour graph, alone and fused into a primal-dual step.

Images are (channel, y, x) with rows of whole vectors. Edges are (y, vector, slot, lane), so that the edges
of 16 pixels lie together: `offsets` leads from a pixel to its neighbour in a flattened plane, and `roots`
is the square root of the weight. Fields, one value per edge, are (y, vector, channel, slot, lane).

The planes of a stack lie one below the other, as one tall plane.
"""

import numpy as np

from nltile.kernels.compiling import inner, kernel
from nltile.kernels.simd import LANES, Vector, fma, gather, load, minimum, scatter_add, splat, sqrt, store


@inner
def _spread(
    field: np.ndarray,
    at: int,
    scale: Vector,
    offsets: np.ndarray,
    roots: np.ndarray,
    pixel: int,
    out: np.ndarray,
    to: int,
) -> None:
    """Scale 16 pixels' part of a field, and add its divergence to `out`."""
    slots = roots.shape[2]
    total = splat(0)
    for slot in range(0, slots * LANES, LANES):
        value = load(field, at + slot) * scale
        store(field, at + slot, value)
        flow = value * load(roots, pixel * slots + slot)
        scatter_add(out, to, offsets, pixel * slots + slot, splat(0) - flow)
        total += flow
    store(out, to, load(out, to) + total)


@inner
def _ascend(
    image: np.ndarray,
    start: int,
    step: Vector,
    offsets: np.ndarray,
    roots: np.ndarray,
    pixel: int,
    field: np.ndarray,
    at: int,
) -> Vector:
    """Add step × gradient to 16 pixels' part of a field, and return its squared length."""
    slots = roots.shape[2]
    centre = load(image, start)
    squares = splat(0)
    for slot in range(0, slots * LANES, LANES):
        difference = gather(image, start, offsets, pixel * slots + slot) - centre
        value = fma(difference, step * load(roots, pixel * slots + slot), load(field, at + slot))
        store(field, at + slot, value)
        squares = fma(value, value, squares)
    return squares


@kernel
def add_gradient(image: np.ndarray, offsets: np.ndarray, roots: np.ndarray, field: np.ndarray) -> None:
    channels, plane, slots = image.shape[0], image.shape[1] * image.shape[2], roots.shape[2]
    for pixel in range(0, plane, LANES):
        for channel in range(channels):
            at = (pixel * channels + channel * LANES) * slots
            _ascend(image, channel * plane + pixel, splat(1), offsets, roots, pixel, field, at)


@kernel
def add_divergence(field: np.ndarray, offsets: np.ndarray, roots: np.ndarray, out: np.ndarray) -> None:
    channels, plane, slots = out.shape[0], out.shape[1] * out.shape[2], roots.shape[2]
    for pixel in range(0, plane, LANES):
        for channel in range(channels):
            at = (pixel * channels + channel * LANES) * slots
            _spread(field, at, splat(1), offsets, roots, pixel, out, channel * plane + pixel)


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


@kernel
def dual_step(
    image: np.ndarray,
    offsets: np.ndarray,
    roots: np.ndarray,
    step: float,
    weights: np.ndarray,
    squared: bool,
    field: np.ndarray,
    divergence: np.ndarray,
) -> None:
    """field += step ∇image; cut it to each pixel's weight in length, or shrink it if `squared`; add its
    divergence.

    A pixel's length runs over its edges and all channels, which couples the colours.
    """
    channels, plane, slots = image.shape[0], image.shape[1] * image.shape[2], roots.shape[2]
    for pixel in range(0, plane, LANES):
        squares = splat(1e-30)
        weight = load(weights, pixel)
        for channel in range(channels):
            at = (pixel * channels + channel * LANES) * slots
            squares += _ascend(image, channel * plane + pixel, splat(step), offsets, roots, pixel, field, at)
        scale = weight / (weight + splat(step)) if squared else minimum(splat(1), weight / sqrt(squares))
        for channel in range(channels):
            at = (pixel * channels + channel * LANES) * slots
            _spread(field, at, scale, offsets, roots, pixel, divergence, channel * plane + pixel)


@kernel
def dual_step_by_edge(
    image: np.ndarray,
    offsets: np.ndarray,
    roots: np.ndarray,
    step: float,
    weights: np.ndarray,
    field: np.ndarray,
    divergence: np.ndarray,
) -> None:
    """As `dual_step`, but each edge is cut on its own, by its length over the channels.

    So each can have its own step too: dividing by its root lets weak edges converge as fast as strong ones.
    """
    channels, plane, slots = image.shape[0], image.shape[1] * image.shape[2], roots.shape[2]
    for pixel in range(0, plane, LANES):
        first, last = pixel * channels * slots, (pixel + LANES) * channels * slots
        for channel in range(channels):
            start = channel * plane + pixel
            at = first + channel * LANES * slots
            for slot in range(0, slots * LANES, LANES):
                difference = gather(image, start, offsets, pixel * slots + slot) - load(image, start)
                store(field, at + slot, fma(difference, splat(step), load(field, at + slot)))
        for slot in range(first, first + slots * LANES, LANES):
            squares = splat(1e-30)
            for at in range(slot, last, slots * LANES):
                squares = fma(load(field, at), load(field, at), squares)
            scale = minimum(splat(1), load(weights, pixel) / sqrt(squares))
            for at in range(slot, last, slots * LANES):
                store(field, at, load(field, at) * scale)
        for channel in range(channels):
            at = first + channel * LANES * slots
            _spread(field, at, splat(1), offsets, roots, pixel, divergence, channel * plane + pixel)


@kernel
def primal_step(
    target: np.ndarray, steps: np.ndarray, divergence: np.ndarray, image: np.ndarray, ahead: np.ndarray
) -> None:
    """Move `image` along the divergence and towards `target`, extrapolate it, and clear the divergence."""
    for start in range(0, image.size, steps.size):
        for pixel in range(0, steps.size, LANES):
            at = start + pixel
            step = load(steps, pixel)
            old = load(image, at)
            new = fma(step, load(divergence, at) + load(target, at), old) / (splat(1) + step)
            store(image, at, new)
            store(ahead, at, new + new - old)
            store(divergence, at, splat(0))
