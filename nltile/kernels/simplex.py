"""The two steps of PALM for total variation with learnt weights, which every pixel has over a whole window.

Images are (channel, y, x) with a margin on all sides, and `inside` is 1 within it and 0 in the margin.
Weights are (y, offset, x), with a spare vector before and after each row.
"""

import numpy as np

from nltile.kernels.compiling import inner, kernel
from nltile.kernels.simd import LANES, Vector, at_most, fma, load, maximum, minimum, splat, sqrt, store

EXCLUDED = -1e6  # so far below the simplex that it projects to zero


@inner
def _square(image: np.ndarray, at: int, offset: int) -> Vector:
    total = splat(0)
    for _ in range(len(image)):
        difference = load(image, at) - load(image, at + offset)
        total = fma(difference, difference, total)
        at += image.shape[1] * image.shape[2]
    return total


@inner
def _slope(
    image: np.ndarray, at: int, offsets: np.ndarray, weights: np.ndarray, first: int, mu: float
) -> Vector:
    """ψ'(t) / t for the Huber function ψ, at each pixel's gradient length t."""
    total = splat(0)
    for n in range(len(offsets)):
        total = fma(load(weights, first + n * weights.shape[2]), _square(image, at, offsets[n]), total)
    return splat(1) / maximum(sqrt(total), splat(mu))


@kernel
def image_gradient(
    image: np.ndarray,
    corner: int,
    offsets: np.ndarray,
    weights: np.ndarray,
    mu: float,
    gradient: np.ndarray,
    curvature: np.ndarray,
) -> None:
    """Add the total variation's gradient, and a diagonal that bounds its Hessian.

    `corner` is the first pixel.
    """
    height, count, row = weights.shape
    channels, plane = len(image), image.shape[1] * image.shape[2]
    for y in range(height):
        for x in range(0, row - 2 * LANES, LANES):
            at = corner + y * image.shape[2] + x
            first = y * count * row + LANES + x
            slope = _slope(image, at, offsets, weights, first, mu)
            for channel in range(channels):
                here = at + channel * plane
                own = degree = splat(0)
                for n in range(count):
                    pull = slope * load(weights, first + n * row)
                    if at_most(pull, splat(0)) == 2**LANES - 1:  # the simplex leaves most weights at zero
                        continue
                    there = here + offsets[n]
                    flow = pull * (load(image, here) - load(image, there))
                    store(gradient, there, load(gradient, there) - flow)
                    own += flow
                    degree += pull
                    if channel == 0:
                        store(curvature, there, load(curvature, there) + pull + pull)
                store(gradient, here, load(gradient, here) + own)
                if channel == 0:
                    store(curvature, here, load(curvature, here) + degree + degree)


@inner
def _threshold(values: np.ndarray, start: int, step: int, count: int) -> Vector:
    """The θ at which the values' excesses sum to one, by Newton's method from below (Michelot, 1986)."""
    theta = splat(EXCLUDED)
    for n in range(count):
        theta = maximum(theta, load(values, start + n * step))
    theta -= splat(1)
    for _ in range(count):
        total = above = splat(0)
        for n in range(count):
            excess = maximum(load(values, start + n * step) - theta, splat(0))
            total += excess
            above += minimum(excess * splat(1e30), splat(1))
        theta += (total - splat(1)) / maximum(above, splat(1))
        if at_most(total, splat(1.001)) == 2**LANES - 1:
            break
    return theta


@kernel
def weight_step(
    image: np.ndarray,
    inside: np.ndarray,
    corner: int,
    offsets: np.ndarray,
    mu: float,
    gamma: float,
    weights: np.ndarray,
    proposal: np.ndarray,
) -> None:
    """A projected gradient step on each row of weights in turn.

    The total variation is concave in the weights, so only their smoothness bounds the step: within a row its
    Hessian is at most 12 γ.
    """
    height, count, row = weights.shape
    stride = image.shape[2]
    for y in range(height):
        for x in range(0, row - 2 * LANES, LANES):
            at = corner + y * stride + x
            first = y * count * row + LANES + x
            cost = _slope(image, at, offsets, weights, first, mu) * splat(1 / (24 * gamma))
            left, right = load(inside, at - 1), load(inside, at + 1)
            own = load(inside, at)
            up = first - count * row if y else first
            down = first + count * row if y + 1 < height else first
            for n in range(count):
                shift = n * row
                value = load(weights, first + shift)
                pull = left * (load(weights, first + shift - 1) - value)
                pull += right * (load(weights, first + shift + 1) - value)
                pull += load(weights, up + shift) + load(weights, down + shift) - value - value
                value = fma(pull, splat(1 / 6), value)
                value -= minimum(cost * _square(image, at, offsets[n]), splat(100))
                outside = splat(1) - load(inside, at + offsets[n])
                store(proposal, shift + LANES + x, fma(outside, splat(EXCLUDED), value))
            theta = _threshold(proposal, LANES + x, row, count)
            for n in range(count):
                allowed = own * load(inside, at + offsets[n])
                place = n * row + LANES + x
                store(proposal, place, allowed * maximum(load(proposal, place) - theta, splat(0)))
        for at in range(0, count * row, LANES):
            store(weights, y * count * row + at, load(proposal, at))
