"""What is estimated once for the whole image. Estimates made per tile would show as seams."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nltile.errors import InputError
from nltile.job.common import Job
from nltile.models.protocol import Form, Model
from nltile.noise.channels import Family, find_families
from nltile.noise.fitting import fit_noise
from nltile.noise.model import NoiseModel
from nltile.solve.refining import refined

DETAIL_LAG = 4  # pixels; it defines the unit that the tasks' levels are fitted in
LITTLE = 0.012  # σ as a share of the range: about 3 grey levels of 255
UNSEEN = 0.15  # σ as a share of the detail; a few hot pixels widen the range, but not this
ROUNDING = 1e-9


@dataclass(frozen=True)
class Survey:
    """Of every channel but alpha, in the image's units."""

    noise: NoiseModel
    low: float
    high: float
    detail: float  # the RMS difference between pixels a few apart, in the noisiest channel's units
    families: list[Family]  # of all channels
    learnt: dict[str, float] = field(default_factory=dict)  # by the task
    lesson: list[float] = field(default_factory=list)  # what the model learnt
    form: Form = Form.APART  # a survey from before format 5 has none

    @staticmethod
    def of(windows: list[np.ndarray], job: Job, model: Model | None = None) -> Survey:
        """From (channel, y, x) windows of the image, with NaN for missing pixels."""
        channels = list(range(len(windows[0])))
        given = job.noise_model
        noise = (
            NoiseModel.from_json(given)
            if given
            else refined(fit_noise(windows, job.noise, job.sigma), windows)
        )
        if len(noise.curves) != len(channels):
            raise InputError(
                f"The noise model's channels number {len(noise.curves)}, but the image's {len(channels)}."
            )
        low = float(np.fmin.reduce([np.fmin.reduce(window, axis=None) for window in windows]))
        high = float(np.fmax.reduce([np.fmax.reduce(window, axis=None) for window in windows]))
        low, high = (low, high) if low <= high else (0.0, 1.0)
        ratios = np.reshape(noise.ratios, (-1, 1, 1))
        scaled = [window / ratios for window in windows] if len(channels) > 1 else windows
        detail = max(_detail(scaled), 1e-3 * (high - low)) or abs(high) or 1.0
        lesson = model.learn(scaled) if model else []
        return Survey(noise, low, high, detail, find_families(scaled, channels), lesson=lesson)

    @staticmethod
    def from_json(stored: dict[str, Any]) -> Survey:
        families = [Family(**family) for family in stored["families"]]
        typed: dict[str, Any] = {"noise": NoiseModel.from_json(stored["noise"]), "families": families}
        typed["form"] = Form(stored.get("form", Form.APART))
        return Survey(**stored | typed)

    @property
    def sigma(self) -> list[float]:
        return self.noise.sigmas

    @property
    def centre(self) -> list[float]:
        return [curve.centre for curve in self.noise.curves]

    def to_json(self) -> dict[str, Any]:
        families = [vars(family) for family in self.families]
        return vars(self) | {"noise": self.noise.to_json(), "families": families}

    def __str__(self) -> str:
        share = max(self.sigma) / ((self.high - self.low) or 1)
        words = self.noise.describe(self.low, self.high) if share > ROUNDING else "no noise"
        words = f"little noise found ({words})" if ROUNDING < share < LITTLE else words
        specks = ", but there are black or white specks: try --noise impulse"
        return words + specks if "specks" in self.learnt else words

    @property
    def clean(self) -> bool:
        """Whether removing the noise would make no difference to the eye."""
        return max(self.sigma) <= min(LITTLE * (self.high - self.low), UNSEEN * self.detail)


def _detail(windows: list[np.ndarray]) -> float:
    """Equal pixels are left out, so that padding and blank glass do not count."""
    steps = [w[:, ::5, DETAIL_LAG:] - w[:, ::5, :-DETAIL_LAG] for w in windows]
    steps += [w[:, DETAIL_LAG:, ::5] - w[:, :-DETAIL_LAG, ::5] for w in windows]
    squares = [np.fmax(np.square(step, out=step), 0, out=step) for step in steps]  # NaN counts as equal
    return float(np.sqrt(sum(map(np.sum, squares)) / max(sum(map(np.count_nonzero, squares)), 1)))
