"""The loops of Richardson and Lucy's iteration, on flat arrays of whole vectors."""

import numpy as np

from nltile.kernels.compiling import inner, kernel
from nltile.kernels.simd import LANES, Vector, fma, load, maximum, splat, splat_at, store

BATCH = 4 * LANES


@kernel
def correlate_flat(values: np.ndarray, taps: np.ndarray, step: int, out: np.ndarray) -> None:
    """out[i] = Σ taps[n] values[i + (n - radius) step].

    At each end, `values` needs zeros for that and a BATCH.
    """
    first = -(len(taps) // 2) * step
    for at in range(0, out.size, BATCH):
        s0 = s1 = s2 = s3 = splat(0)
        for n in range(len(taps)):
            tap, source = splat_at(taps, n), at + first + n * step
            s0, s1 = fma(tap, load(values, source), s0), fma(tap, load(values, source + LANES), s1)
            source += 2 * LANES
            s2, s3 = fma(tap, load(values, source), s2), fma(tap, load(values, source + LANES), s3)
        for n, total in enumerate((s0, s1, s2, s3)):
            if at + n * LANES < out.size:
                store(out, at + n * LANES, total)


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
    seen: np.ndarray,
    prior: np.ndarray,
    hold: float,
    floor: float,
    line: tuple[float, float],
    momentum: float,
    image: np.ndarray,
    ahead: np.ndarray,
) -> None:
    """Average the update of `ahead` and the prior, by `seen` and `hold`; then look ahead of the result."""
    lowest, firmness = splat(floor), splat(hold)
    for at in range(0, image.size, LANES):
        start = load(ahead, at)
        force = fma(_variance(start, line), load(pull, at), firmness * (load(prior, at) - start))
        new = maximum(start + force / (load(seen, at) + firmness), lowest)
        store(ahead, at, maximum(fma(new - load(image, at), splat(momentum), new), lowest))
        store(image, at, new)
