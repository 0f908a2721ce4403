"""Whether what denoising removed still holds structure."""

import numpy as np

from nltile.images.image import Image
from nltile.noise.blocks import Blocks
from nltile.noise.curve import Curve
from nltile.noise.places import AMPLE, SIDE, Places
from nltile.solve.sample import measurable, sample
from nltile.tiling.box import Box

FLAT, BUSY = 0.3, 0.8  # quantiles of the result's roughness
STRUCTURED = 1.2  # noise alone gives about 1 or less, since less of it can be removed at edges


def structure_in_words(given: Image, result: Image, origin: Box, curves: list[Curve]) -> str:
    """`origin` is where the result lies in the input."""
    windows = sample(result)
    inputs = [measurable(given.plane(box.placed_at(origin.start)), given.header) for box in windows]
    before, after = (np.stack(list(parts), axis=1) for parts in (inputs, windows.values()))
    ratios = [ratio for ratio in map(_busy_over_flat, before, after, curves) if ratio is not None]
    if not ratios:
        return "too little to judge"
    ratio = float(np.mean(ratios))
    figure = f"where the picture is busiest, {ratio:.2f} times as much was removed as where it is flattest"
    if ratio > STRUCTURED:
        return f"holds structure: {figure}; try a lower --strength"
    return f"holds no structure: {figure}"


def _busy_over_flat(before: np.ndarray, after: np.ndarray, curve: Curve) -> float | None:
    """The ratio of the RMS removed, each against the noise at its brightness."""
    places = Places.of(before, SIDE)
    if not curve.sigma or places.usable.sum() < AMPLE:
        return None
    kept = Blocks.of(after, places)
    removed = Blocks.of(before - after, places).band(0, 1) / np.maximum(
        curve.deviation(kept.means) ** 2, 1e-300
    )
    roughness = kept.band(0, 1)
    flat, busy = np.quantile(roughness, [FLAT, BUSY])
    usual = removed[roughness <= flat].mean()
    return float(np.sqrt(removed[roughness >= busy].mean() / usual)) if usual else None
