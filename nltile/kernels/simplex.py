"""The steps of PALM for total variation with learnt weights, which every pixel has over a whole window.

An image is a tuple of channels, with `OUTSIDE` in a margin on all sides.
Weights are (y, vector, offset, lane), so those of 16 pixels are one run of memory. They are too many for any
cache, so an iteration visits each run once and does all its work there.
"""

from typing import NamedTuple

import numpy as np

from nltile.kernels.compiling import inner, kernel
from nltile.kernels.distances import Planes
from nltile.kernels.simd import (
    LANES,
    Vector,
    at_most,
    fma,
    load,
    maximum,
    minimum,
    positive,
    slide,
    splat,
    splat_at,
    sqrt,
    store,
)

OUTSIDE = 1e17  # so unlike any pixel that it is given no weight; its square is still a float32
TOLERANCE = 1e-3  # of a sum of weights, before the last of Newton's steps
LEAST_THRESHOLD = -1.0  # the most alike neighbour keeps a value of 0 or more, and no weight exceeds 1
# For `slide`, whose first run then starts one lane before the second vector, or one lane into the first.
ONE_BACK = (0,) * 2
ONE_ON = (0,) * LANES


class Sweep(NamedTuple):
    """What a pass over the weights reads and writes."""

    image: Planes
    corner: int  # the first pixel
    offsets: np.ndarray  # neighbours in this list lie in different rows, so no load waits for the last store
    weights: np.ndarray
    gradient: Planes  # of the total variation, laid out like the image
    diagonal: np.ndarray  # of the Hessian of the quadratic that touches the total variation from above
    values: np.ndarray  # (offset, lane), for the run in hand: squared differences, then unprojected weights
    edge: np.ndarray  # (offset): the weights of the pixel left of that run, as they were before their step


@inner
def _square(image: Planes, at: int, offset: int) -> Vector:
    total = splat(0)
    for channel in range(len(image)):
        difference = load(image[channel], at) - load(image[channel], at + offset)
        total = fma(difference, difference, total)
    return total


@inner
def _inside(image: Planes, at: int) -> Vector:
    return positive(splat(OUTSIDE) - load(image[0], at))


@inner
def _slope(squared_length: Vector, mu: float) -> Vector:
    """ψ'(t) / t for the Huber function ψ."""
    return splat(1) / maximum(sqrt(squared_length), splat(mu))


@inner
def _measure(state: Sweep, at: int, first: int) -> tuple[Vector, Vector]:
    """Put the squared differences into `values`. Returns their weighted sum, and the least of them."""
    total = splat(0)
    least = splat(OUTSIDE**2 / 4)  # a pixel with no neighbour must not take the margin for one
    for n in range(len(state.offsets)):
        square = _square(state.image, at, state.offsets[n])
        store(state.values, n * LANES, square)
        total += square * load(state.weights, first + n * LANES)
        least = minimum(least, square)
    return total, least


@inner
def _descend(state: Sweep, at: int, y: int, vector: int, cost: Vector, least: Vector) -> Vector:
    """Replace `values` with the mean of the four adjacent pixels' weights, less the differences' cost.

    The projection ignores a common shift, so costs count from the `least`, and stay precise however large.
    Returns the threshold that would hold if the same weights stayed in use, which is at most the true one.
    """
    weights, values, edge = state.weights, state.values, state.edge
    height, vectors, count, _ = weights.shape
    run = count * LANES
    first = (y * vectors + vector) * run
    # A pixel stands in for an adjacent one that is missing.
    up = first - vectors * run if y else first
    down = first + vectors * run if y + 1 < height else first
    after = first + run if vector + 1 < vectors else first
    left = _inside(state.image, at - 1)
    right = _inside(state.image, at + 1)
    own = splat(2) - left - right
    kept = used = splat(0)
    for n in range(count):
        shift = n * LANES
        weight = load(weights, first + shift)
        around = fma(own, weight, load(weights, up + shift) + load(weights, down + shift))
        around = fma(left, slide(splat_at(edge, n), weight, ONE_BACK)[0], around)
        around = fma(right, slide(weight, load(weights, after + shift), ONE_ON)[0], around)
        edge[n] = weights[y, vector, n, LANES - 1]
        value = fma(around, splat(1 / 4), cost * (least - load(values, shift)))
        value = maximum(value, splat(LEAST_THRESHOLD))
        store(values, shift, value)
        kept += positive(weight) * value
        used += positive(weight)
    return maximum((kept - splat(1)) / maximum(used, splat(1)), splat(LEAST_THRESHOLD))


@inner
def _threshold(values: np.ndarray, theta: Vector) -> Vector:
    """The θ at which the values' excesses sum to one, by Newton's method from below (Michelot, 1986)."""
    for _ in range(len(values)):
        total = above = splat(0)
        for at in range(0, values.size, 2 * LANES):  # in pairs, which halves the chains of additions
            first = maximum(load(values, at) - theta, splat(0))
            second = maximum(load(values, at + LANES) - theta, splat(0))
            total += first + second
            above += positive(first) + positive(second)
        theta += maximum(total - splat(1), splat(0)) / maximum(above, splat(1))
        if at_most(total, splat(1 + TOLERANCE)) == 2**LANES - 1:
            break
    return theta


@inner
def _project(state: Sweep, at: int, first: int, theta: Vector) -> Vector:
    """Store the values' excesses as the weights. Returns the squared differences' sum under them."""
    theta = fma(splat(1) - _inside(state.image, at), splat(OUTSIDE), theta)  # spare lanes get no weights
    total = splat(0)
    for n in range(len(state.offsets)):
        weight = maximum(load(state.values, n * LANES) - theta, splat(0))
        store(state.weights, first + n * LANES, weight)
        total += weight * _square(state.image, at, state.offsets[n])
    return total


@inner
def _add(plane: np.ndarray, at: int, value: Vector) -> None:
    store(plane, at, load(plane, at) + value)


@inner
def _add_gradient(state: Sweep, at: int, first: int, slope: Vector) -> None:
    for channel in range(len(state.image)):
        image, gradient = state.image[channel], state.gradient[channel]
        centre = load(image, at)
        arriving = splat(0)
        for n in range(len(state.offsets)):
            there = at + state.offsets[n]
            pull = slope * load(state.weights, first + n * LANES)
            flow = pull * (load(image, there) - centre)
            _add(gradient, there, flow)
            arriving -= flow
            if channel == 0:
                _add(state.diagonal, there, pull)
        _add(gradient, at, arriving)
    _add(state.diagonal, at, slope)  # a pixel's own weights sum to one


@kernel
def sweep(state: Sweep, mu: float, gamma: float) -> None:
    """A projected gradient step on each row of weights in turn; add to `gradient` and `diagonal` under them.

    The total variation is concave in the weights, so only their smoothness bounds the step. Within a row
    its Hessian is at most 12 γ, so any step under 1 / 6γ descends. This one is 1 / 8γ.
    """
    height, vectors, count, _ = state.weights.shape
    for y in range(height):
        for vector in range(vectors):
            at = state.corner + y * state.diagonal.shape[1] + vector * LANES
            first = (y * vectors + vector) * count * LANES
            squared_length, least = _measure(state, at, first)
            cost = _slope(squared_length, mu) * splat(1 / (16 * gamma))
            theta = _threshold(state.values, _descend(state, at, y, vector, cost, least))
            _add_gradient(state, at, first, _slope(_project(state, at, first, theta), mu))


@kernel
def spread_edges(roots: np.ndarray, steps: np.ndarray, numbers: np.ndarray, weights: np.ndarray) -> None:
    """A graph's weights, scaled to sum to one, each at its place in the window, which is numbers[dy, dx]."""
    height, vectors, slots, _ = roots.shape
    radius = len(numbers) // 2
    for y in range(height):
        for x in range(vectors * LANES):
            vector, lane = divmod(x, LANES)
            total = np.float32(0)
            for slot in range(slots):
                total += roots[y, vector, slot, lane] ** 2
            for slot in range(slots):
                root = roots[y, vector, slot, lane]
                if root > 0:
                    dy, end = divmod(x + steps[y, vector, slot, lane], vectors * LANES)
                    weights[y, vector, numbers[radius + dy, radius + end - x], lane] = root**2 / total
