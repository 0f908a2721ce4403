"""Parallel-beam tomography. Every ray crosses the whole slice, so a slice is one tile."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nltile.engine.recipe import Reader, Recipe
from nltile.errors import InputError
from nltile.images.header import Header
from nltile.job.tasks import TomographyJob
from nltile.kernels.planes import bell, smoothed
from nltile.models.protocol import Difficulty
from nltile.noise.channels import Family
from nltile.noise.fitting import fit_noise
from nltile.noise.model import NoiseModel
from nltile.noise.sinogram import inconsistency
from nltile.operators.radon import Radon
from nltile.solve.problem import LINGERING, Observation, Reconstruction, ending_at
from nltile.solve.sample import measurable, sampled
from nltile.solve.survey import Survey
from nltile.solve.units import completed
from nltile.stripes.columns import evened
from nltile.tasks.angles import degrees
from nltile.tasks.task import Task
from nltile.tiling.box import Box

LARGEST_SLICE = 2048
DARKEST = 1e-6  # transmission
CHANCE = 1.25  # a σ from the moments may be this many times too small by chance
# Fitted by benchmarks/fit/tasks.py, group "tomography". The last level is for as many angles as columns.
NOISELESS = Difficulty(start=12, end=2, steps=12, weight=0.6, memory=0.35, pace=0.7)
MISMATCH = 1.5  # no projector matches a real ray; a noise of this σ in each of its pixels stands for that


def attenuation(data: np.ndarray, flat: float) -> np.ndarray:
    """Line integrals, from intensities if `flat`, the open beam's, is not zero."""
    return -np.log(np.maximum(data / flat, DARKEST)) if flat else data


def without_rings(lines: np.ndarray) -> np.ndarray:
    """A faulty detector pixel draws a stripe down the (channel, angle, detector) data, and so a ring."""
    return np.array([evened(channel, ink=np.inf) for channel in lines])  # no line in them was drawn


@dataclass(frozen=True)
class Projections(Reconstruction):
    radon: Radon
    destripe: bool

    @property
    def reach(self) -> int:
        return self.radon.domain.bottom

    @property
    def sigma(self) -> float:
        return float(np.hypot(super().sigma, MISMATCH * self.radon.domain.bottom**0.5))

    @property
    def data_bytes(self) -> int:
        """A sinogram can be far larger than its slice."""
        return super().data_bytes + 56 * self.header.box.area // self.radon.domain.area

    def difficulty(self) -> Difficulty:
        angles = len(self.radon.degrees)
        noise = self.sigma * np.pi / (12 * angles) ** 0.5  # that filtered back-projection leaves
        streaks = NOISELESS.end * (self.radon.domain.bottom / angles) ** 0.5
        return ending_at(NOISELESS, float(LINGERING * noise + streaks))

    def observe(self, read: Reader, box: Box, family: Family) -> Observation:
        pixels = measurable(read("input", self.header.box), self.header)
        lines = attenuation(pixels, self.survey.learnt["flat"])
        lines = without_rings(lines) if self.destripe else lines
        data, known = completed(self.units.working(lines, family.channels))
        return Observation(self.radon, data, known, lambda textured: self.radon.first_guess(data))

    def share(self, core: Box, box: Box) -> tuple[Any, ...]:
        return (...,)


def _square(by_axis: dict[str, Any]) -> dict[str, Any]:
    others = {axis: value for axis, value in by_axis.items() if axis != "y"}
    return others | {"y": by_axis["x"]} if "x" in by_axis else others


class Tomography(Task):
    job: TomographyJob
    input_is_image = False
    likely_axes = "zyx"

    def check(self) -> None:
        job = self.job
        given = self.image.header
        rows, detectors = given.box.plane_shape
        size = job.size or detectors
        centre = detectors // 2 if job.centre is None else job.centre
        if size > LARGEST_SLICE:
            raise InputError(f"A slice can be at most {LARGEST_SLICE} px wide, not {size}; bin the sinogram.")
        if centre > (last := detectors - 1):
            raise InputError(f"The centre must lie on the detector, from 0 to {last}, not at {centre:g}.")
        self.angles = degrees(job.angles, rows)
        self.radon = Radon(Box.plane(0, 0, size, size), self.angles, detectors, centre)
        # Both of a slice's axes have the detector's pitch.
        scale = _square(given.scale)
        units = _square(given.units)
        self.header = Header(given.sizes | {"y": size, "x": size}, "float32", scale=scale, units=units)
        self.tile = max(size, 8)

    def noise_sample(self) -> list[np.ndarray]:
        windows = sampled(self.image)
        flat = self._open_beam(windows)
        return [attenuation(window, flat) for window in windows]

    def survey(self) -> Survey:
        header = self.image.header
        windows = sampled(self.image)
        flat = self._open_beam(windows)
        lines = [attenuation(window, flat) for window in windows]
        lines = list(map(without_rings, lines)) if self.job.destripe else lines
        middle = attenuation(measurable(self.image.plane(header.box.at(header.planes // 2)), header), flat)
        middle = without_rings(middle) if self.job.destripe else middle
        noise = self.job.noise_model or self._noise(lines, middle).to_json()
        guess = smoothed(self.radon.first_guess(np.nan_to_num(middle)), bell(3, 1)).astype(np.float64)
        survey = Survey.of([guess], self.job.but(sigma=None, noise="auto", noise_model=noise), self.model)
        return replace(survey, learnt={"flat": flat})

    def keeps_label(self, name: str) -> bool:
        return False

    def recipe(self, survey: Survey) -> Recipe:
        return self.inversion(Projections(self.image.header, survey, self.radon, self.job.destripe))

    def _noise(self, windows: list[np.ndarray], sinogram: np.ndarray) -> NoiseModel:
        """Blocks take the object's fine detail for noise, unless some are flat; its moments do not."""
        noise = fit_noise(windows, "gaussian", self.job.sigma)
        if self.job.sigma is not None:
            return noise
        bounds = [CHANCE * inconsistency(channel, self.angles) for channel in sinogram]
        curves = [
            replace(curve, sigma=bound / CHANCE) if 0 < bound < curve.sigma else curve
            for curve, bound in zip(noise.curves, bounds, strict=True)
        ]
        return replace(noise, curves=curves)

    def _open_beam(self, windows: list[np.ndarray]) -> float:
        values = np.concatenate([window.ravel() for window in windows])
        brightest = float(np.nanpercentile(values, 99)) if np.isfinite(values).any() else 1.0
        return 0.0 if not self.job.transmission else 1.0 if brightest < 2 else brightest
