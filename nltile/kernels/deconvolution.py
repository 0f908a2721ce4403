"""The loops of Richardson and Lucy's iteration, on flat arrays of whole vectors."""

import numpy as np

from nltile.kernels.compiling import inner, kernel
from nltile.kernels.simd import LANES, Vector, fma, load, maximum, splat, splat_at, store


@kernel
def correlate_flat(values: np.ndarray, taps: np.ndarray, step: int, out: np.ndarray) -> None:
    """out[i] = Σ taps[n] values[i + (n - radius) step]. `values` must have that much room at both ends."""
    first = -(len(taps) // 2) * step
    for at in range(0, out.size, 2 * LANES):
        low = high = splat(0)
        for n in range(len(taps)):
            tap, source = splat_at(taps, n), at + first + n * step
            low, high = fma(tap, load(values, source), low), fma(tap, load(values, source + LANES), high)
        store(out, at, low)
        store(out, at + LANES, high)


@inner
def _variance(value: Vector, line: tuple[float, float]) -> Vector:
    base, gain = line
    return fma(value, splat(gain), splat(base))


@kernel
def weigh_misfit(data: np.ndarray, known: np.ndarray, line: tuple[float, float], blurred: np.ndarray) -> None:
    """blurred = (data - blurred) / its variance where data are known, and zero elsewhere."""
    for at in range(0, blurred.size, LANES):
        value = load(blurred, at)
        variance = maximum(_variance(value, line), splat(1e-6))  # outside the data it may be anything
        store(blurred, at, (load(data, at) - value) * load(known, at) / variance)


@kernel
def advance(
    pull: np.ndarray,
    steps: np.ndarray,
    prior: np.ndarray,
    shares: np.ndarray,
    floor: float,
    line: tuple[float, float],
    momentum: float,
    image: np.ndarray,
    ahead: np.ndarray,
) -> None:
    """From `ahead`, step along `pull` and by `shares` towards the prior; then look ahead of the result."""
    lowest = splat(floor)
    for at in range(0, image.size, LANES):
        start = load(ahead, at)
        moved = fma(_variance(start, line) * load(steps, at), load(pull, at), start)
        new = maximum(fma(load(shares, at), load(prior, at) - start, moved), lowest)
        store(ahead, at, maximum(fma(new - load(image, at), splat(momentum), new), lowest))
        store(image, at, new)
