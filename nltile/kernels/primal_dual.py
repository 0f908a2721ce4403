"""Iterations of the primal-dual method on a graph that is laid out as `kernels.calculus` describes.

A row needs only the rows that its edges reach. So several iterations go down the image together, each a few
rows behind the one before, and find their edges still in the cache.
"""

from typing import NamedTuple

import numpy as np

from nltile.kernels.compiling import inner, kernel
from nltile.kernels.simd import (
    LANES,
    Vector,
    fma,
    gather,
    load,
    minimum,
    prefetch,
    scatter_add,
    splat,
    sqrt,
    store,
)

FORESIGHT = 32 * LANES  # edges that are fetched before they are needed


class State(NamedTuple):
    offsets: np.ndarray  # in `ahead` and `divergence`, whose rows may be longer than the image's
    roots: np.ndarray
    field: np.ndarray
    weights: np.ndarray  # of each pixel's penalty
    steps: np.ndarray  # each pixel's primal one
    image: np.ndarray
    ahead: np.ndarray  # the image, extrapolated
    divergence: np.ndarray  # zero between iterations


@kernel
def change_pitch(offsets: np.ndarray, pitch: int, out: np.ndarray) -> None:
    """The same edges, for rows of `pitch` numbers. Offsets of 16 bits divide exactly in float32."""
    _, vectors, slots, _ = offsets.shape
    stride = vectors * LANES
    source, target = offsets.flat, out.flat
    for vector in range(offsets.size // (slots * LANES)):
        middle = np.float32(vector % vectors * LANES + 0.5)
        for n in range(slots * LANES):
            edge = np.uint64(vector * slots * LANES + n)
            end = middle + np.float32(np.int32(source[edge] + (n & (LANES - 1))))
            rows = np.floor(end / np.float32(stride))
            target[edge] = source[edge] + np.int32(rows) * np.int32(pitch - stride)


@inner
def _ascend(state: State, start: int, edges: int, at: int, step: Vector, by_edge: bool) -> Vector:
    """Add step × gradient to 16 pixels' part of the field in one channel, and return its squared length."""
    centre = load(state.ahead, start)
    squares = splat(0)
    for n in range(0, state.roots.shape[2] * LANES, LANES):
        prefetch(state.field, at + n + FORESIGHT)
        prefetch(state.roots, edges + n + FORESIGHT)
        prefetch(state.offsets, edges + n + FORESIGHT)
        difference = gather(state.ahead, start, state.offsets, edges + n) - centre
        gain = step if by_edge else step * load(state.roots, edges + n)
        value = fma(difference, gain, load(state.field, at + n))
        store(state.field, at + n, value)
        squares = fma(value, value, squares)
    return squares


@inner
def _cut_edges(state: State, first: int, weight: Vector) -> None:
    """Cut each of 16 pixels' edges on its own, by its length over the channels."""
    size = state.roots.shape[2] * LANES
    last = first + len(state.image) * size
    for slot in range(first, first + size, LANES):
        squares = splat(1e-30)
        for at in range(slot, last, size):
            squares = fma(load(state.field, at), load(state.field, at), squares)
        scale = minimum(splat(1), weight / sqrt(squares))
        for at in range(slot, last, size):
            store(state.field, at, load(state.field, at) * scale)


@inner
def _spread(state: State, start: int, edges: int, at: int, scale: Vector) -> None:
    """Scale 16 pixels' part of the field in one channel, and add its divergence."""
    total = splat(0)
    for n in range(0, state.roots.shape[2] * LANES, LANES):
        value = load(state.field, at + n) * scale
        store(state.field, at + n, value)
        flow = value * load(state.roots, edges + n)
        scatter_add(state.divergence, start, state.offsets, edges + n, splat(0) - flow)
        total += flow
    store(state.divergence, start, load(state.divergence, start) + total)


@inner
def _fetch_planes(state: State, target: np.ndarray, y: int, x: int, reach: int) -> None:
    """Ask for the row that comes into reach next, and for the one that leaves it for its primal step."""
    channels, rows, stride = state.image.shape
    prefetch(state.weights, (y + 1) * stride + x)
    prefetch(state.steps, (y - reach) * stride + x)
    for row in range(y, channels * rows, rows):
        prefetch(state.ahead, (row + reach + 1) * state.ahead.shape[2] + x)
        prefetch(state.divergence, (row + reach + 1) * state.ahead.shape[2] + x)
        prefetch(state.image, (row - reach) * stride + x)
        prefetch(target, (row - reach) * stride + x)


@inner
def _dual_step(state: State, y: int, x: int, step: Vector, squared: bool, by_edge: bool) -> None:
    channels, rows, pitch = state.ahead.shape
    stride, size = state.image.shape[2], state.roots.shape[2] * LANES
    edges = (y * stride + x) * state.roots.shape[2]
    weight = load(state.weights, y * stride + x)
    squares = splat(1e-30)
    for channel in range(channels):
        start = (channel * rows + y) * pitch + x
        squares += _ascend(state, start, edges, edges * channels + channel * size, step, by_edge)
    if by_edge:
        _cut_edges(state, edges * channels, weight)
        scale = splat(1)
    else:
        scale = weight / (weight + step) if squared else minimum(splat(1), weight / sqrt(squares))
    for channel in range(channels):
        start = (channel * rows + y) * pitch + x
        _spread(state, start, edges, edges * channels + channel * size, scale)


@inner
def _primal_row(
    target: np.ndarray,
    steps: np.ndarray,
    divergence: np.ndarray,
    image: np.ndarray,
    ahead: np.ndarray,
    y: int,
) -> None:
    channels, rows, stride = image.shape
    for row in range(y, channels * rows, rows):
        for x in range(0, stride, LANES):
            at, to = row * stride + x, row * ahead.shape[2] + x
            step = load(steps, y * stride + x)
            old = load(image, at)
            new = fma(step, load(divergence, to) + load(target, at), old) / (splat(1) + step)
            store(image, at, new)
            store(ahead, to, new + new - old)
            store(divergence, to, splat(0))


@kernel
def primal_step(
    target: np.ndarray, steps: np.ndarray, divergence: np.ndarray, image: np.ndarray, ahead: np.ndarray
) -> None:
    """Move `image` along the divergence and towards `target`, extrapolate it, and clear the divergence."""
    for y in range(image.shape[1]):
        _primal_row(target, steps, divergence, image, ahead, y)


@kernel
def iterate(
    state: State, target: np.ndarray, step: float, kind: tuple[bool, bool], reach: int, count: int
) -> None:
    """`count` times: add step × ∇ahead to the field, cut it to each pixel's weight, and take a primal step.

    A pixel's length runs over its edges and all channels, which couples the colours. `kind` is whether the
    field is shrunk instead, as for squares, and whether each edge is cut on its own. Each can then have its
    own step too: dividing by its root lets weak edges converge as fast as strong ones.
    """
    _, rows, stride = state.image.shape
    squared, by_edge = kind
    for front in range(rows + 2 * reach * count):
        for iteration in range(count):
            y = front - 2 * reach * iteration
            if 0 <= y < rows:
                for x in range(0, stride, LANES):
                    _fetch_planes(state, target, y, x, reach)
                    _dual_step(state, y, x, splat(step), squared, by_edge)
            if 0 <= y - reach < rows:
                _primal_row(target, state.steps, state.divergence, state.image, state.ahead, y - reach)
