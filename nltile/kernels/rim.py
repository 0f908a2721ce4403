"""Fill pixels from similar patches, comparing only what is known in both."""

import numpy as np

from nltile.kernels.compiling import kernel
from nltile.kernels.simd import LANES, fma, lane_min, lane_sum, load, maximum, minimum, splat, splat_at, store

FAR = 1e30


@kernel
def fill_from_matches(
    image: np.ndarray,
    known: np.ndarray,
    pixels: np.ndarray,
    taps: np.ndarray,
    h: float,
    distances: np.ndarray,
    out: np.ndarray,
) -> None:
    """For each flat index in `pixels`, a weighted mean of the known pixels in its search window.

    `known` is 1 or 0, and the window has the shape of `distances`. With d the mean squared difference over
    the pixels known in both patches, and d₁ the least, the weight is (1 - (d - d₁) / 4(h² + d₁ / 2))⁴.
    A pixel with no candidate that shares half of its known pixels is left as it is in `out`.
    """
    channels, height, stride = image.shape
    rows, columns = distances.shape
    radius = len(taps) // 2
    for n in range(len(pixels)):
        shift = -(rows // 2) * stride - columns // 2
        least = splat(FAR)
        for at in range(0, distances.size, LANES):
            offset = shift + at // columns * stride + at % columns
            squares = shared = own = splat(0)
            for y in range(len(taps)):
                for x in range(len(taps)):
                    here = pixels[n] + (y - radius) * stride + x - radius
                    if known.flat[here]:
                        tap = splat(taps[y] * taps[x])
                        weight = tap * load(known, here + offset)
                        for _ in range(channels):
                            difference = load(image, here + offset) - splat_at(image, here)
                            squares = fma(difference * weight, difference, squares)
                            here += height * stride
                        shared = shared + weight
                        own = own + tap
            unfit = maximum(own * splat(0.5) - shared, splat(1) - load(known, pixels[n] + offset))
            distance = fma(unfit, splat(FAR), squares / (shared * splat(channels) + splat(1e-12)))
            store(distances, at, distance)
            least = minimum(least, distance)
        best = lane_min(least)
        if best > 1e18:
            continue
        total = splat(0)
        for at in range(0, distances.size, LANES):
            excess = load(distances, at) - splat(best)
            base = maximum(splat(1) - excess / splat(4 * h * h + 2 * best), splat(0))
            store(distances, at, base * base * base * base)
            total += load(distances, at)
        for channel in range(channels):
            start = channel * height * stride + pixels[n] + shift
            value = splat(0)
            for at in range(0, distances.size, LANES):
                weight = load(distances, at)
                value = fma(weight, load(image, start + at // columns * stride + at % columns), value)
            out[channel, n] = lane_sum(value) / lane_sum(total)
