"""What is estimated once for the whole image. Estimates made per tile would show as seams."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from nltile.noise.channels import Family, find_families
from nltile.noise.white import white_sigma

DETAIL_LAG = 4
QUIETEST = 0.25  # scaling channels to equal noise stops at this ratio, or a clean one would swamp the rest


@dataclass(frozen=True)
class Survey:
    """Lists have an entry for each channel but alpha, in the image's units."""

    sigma: list[float]
    centre: list[float]
    low: float
    high: float
    detail: float  # the RMS difference between pixels a few apart, in the noisiest channel's units
    families: list[Family]
    learnt: dict[str, float] = field(default_factory=dict)  # by the task

    @staticmethod
    def of(windows: list[np.ndarray], sigma: float | None) -> Survey:
        """From (channel, y, x) windows of the image."""
        windows, channels = [measurable(window) for window in windows], range(len(windows[0]))
        known = [np.concatenate([window[c][np.isfinite(window[c])] for window in windows]) for c in channels]
        centre = [
            float(np.median(values[:: values.size // 10_000 + 1])) if values.size else 0.0 for values in known
        ]
        sigmas = [
            white_sigma([w[c] - centre[c] for w in windows]) if sigma is None else sigma for c in channels
        ]
        ranges = [(values.min(), values.max()) for values in known if values.size] or [(0, 1)]
        survey = Survey(sigmas, centre, float(np.min(ranges)), float(np.max(ranges)), 1.0, [])
        scaled = [window / np.reshape(survey.ratios, (-1, 1, 1)) for window in windows]
        detail = max(_detail(scaled), 1e-3 * (survey.high - survey.low)) or abs(survey.high) or 1.0
        return replace(survey, detail=detail, families=find_families(scaled, list(channels)))

    @staticmethod
    def from_json(stored: dict[str, Any]) -> Survey:
        typed: dict[str, Any] = {"families": [Family(**family) for family in stored["families"]]}
        return Survey(**stored | typed)

    @property
    def ratios(self) -> list[float]:
        """Each channel's noise over the noisiest one's."""
        return [max(sigma / max(self.sigma), QUIETEST) if any(self.sigma) else 1.0 for sigma in self.sigma]

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    def __str__(self) -> str:
        levels = self.sigma[:1] if len(set(self.sigma)) == 1 else self.sigma
        return "σ " + ", ".join(f"{sigma:.3g}" for sigma in levels)


def measurable(window: np.ndarray) -> np.ndarray:
    """With NaN for infinities, and for the huge values that stand for 'no data'."""
    values = window.astype(np.float64)
    values[~(np.abs(values) < 1e37)] = np.nan
    return values


def _detail(windows: list[np.ndarray]) -> float:
    """Equal pixels are left out, so that padding and blank glass do not count."""
    steps = [(w[:, ::2, DETAIL_LAG:] - w[:, ::2, :-DETAIL_LAG]).ravel() for w in windows]
    steps += [(w[:, DETAIL_LAG:, ::2] - w[:, :-DETAIL_LAG, ::2]).ravel() for w in windows]
    squares = np.square(np.concatenate(steps))
    squares = squares[squares > 0]
    return float(np.sqrt(squares.mean())) if squares.size else 0.0
