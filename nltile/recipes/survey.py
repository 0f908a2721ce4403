"""What is estimated once for the whole image. Estimates made per tile would show as seams."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from nltile.engine.job import Job
from nltile.engine.sampling import sample
from nltile.images.image import Image
from nltile.noise.channels import Family, find_families
from nltile.noise.white import white_sigma


@dataclass(frozen=True)
class Survey:
    """Lists have an entry for each channel but alpha, in the image's units."""

    sigma: list[float]
    centre: list[float]
    low: float
    high: float
    families: list[Family]

    @staticmethod
    def of(image: Image, job: Job) -> Survey:
        colours = image.header.colours
        windows = [_measurable(window[:colours]) for window in sample(image)]
        known = [
            np.concatenate([window[c][np.isfinite(window[c])] for window in windows]) for c in range(colours)
        ]
        centre = [
            float(np.median(values[:: values.size // 10_000 + 1])) if values.size else 0.0 for values in known
        ]
        sigma = [
            job.sigma if job.sigma is not None else white_sigma([w[c] - centre[c] for w in windows])
            for c in range(colours)
        ]
        noisy = [c for c in range(colours) if sigma[c] > 0]
        scale = np.reshape(
            [min(value for value in [*sigma, np.inf] if value > 0) / s if s else 0 for s in sigma], (-1, 1, 1)
        )
        ranges = [(values.min(), values.max()) for values in known if values.size] or [(0, 1)]
        families = find_families([window * scale for window in windows], noisy)
        return Survey(sigma, centre, float(np.min(ranges)), float(np.max(ranges)), families)

    @staticmethod
    def from_json(stored: dict[str, Any]) -> Survey:
        typed: dict[str, Any] = {"families": [Family(**family) for family in stored["families"]]}
        return Survey(**stored | typed)

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    def __str__(self) -> str:
        levels = self.sigma[:1] if len(set(self.sigma)) == 1 else self.sigma
        return "σ " + ", ".join(f"{sigma:.3g}" for sigma in levels)


def _measurable(window: np.ndarray) -> np.ndarray:
    """With NaN for infinities, and for the huge values that stand for 'no data'."""
    values = window.astype(np.float64)
    values[~(np.abs(values) < 1e37)] = np.nan
    return values
