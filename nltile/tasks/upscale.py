"""Upscaling by a whole factor."""

from dataclasses import dataclass, replace

import numpy as np

from nltile.engine.recipe import Reader, Recipe
from nltile.job.tasks import UpscaleJob
from nltile.models.groups import Groups
from nltile.models.protocol import Difficulty
from nltile.noise.channels import Family
from nltile.operators.protocol import Operator
from nltile.operators.subsample import Subsample
from nltile.solve.denoising import Denoising
from nltile.solve.problem import Observation, Problem, with_noise
from nltile.solve.survey import Survey
from nltile.tasks.psf import displacement, family_psf, spread, task_psf
from nltile.tasks.task import Task
from nltile.tiling.box import Box, Halo

# Fitted by benchmarks/fit/tasks.py, group "upscale". The levels are for a factor of 2, the weight for 1.
NOISELESS = Difficulty(start=16, end=4, steps=14, weight=0.5, memory=1, pace=0.55, gaps=True)
POWER = 0.7  # of the factor, with which the levels grow
START_SIGMAS = 3.0
NOISY_FROM = 1.0  # σ
NOISY_MEMORY = 0.6
DENOISED = 0.3  # the share of σ that counts as left in denoised data


@dataclass(frozen=True)
class Upscaling(Problem):
    psf: np.ndarray
    zoom: int
    denoising: Denoising | None = None  # of the data, beforehand

    convolves = True

    @property
    def reach(self) -> Halo:
        return Halo.flat(round(6 * spread(self.psf)))

    def difficulty(self) -> Difficulty:
        gain = (self.zoom / 2) ** POWER
        scaled = replace(NOISELESS, start=NOISELESS.start * gain, end=NOISELESS.end * gain)
        weight = NOISELESS.weight / self.zoom**0.5
        memory = NOISELESS.memory if self.sigma < NOISY_FROM else NOISY_MEMORY
        return with_noise(replace(scaled, weight=weight, memory=memory), self.sigma, START_SIGMAS)

    def observe(self, read: Reader, box: Box, family: Family) -> Observation:
        if not self.denoising:
            return super().observe(read, box, family)
        exact = self.denoising.header.dtype
        data = self.denoising.in_one_round(
            lambda name, at: read(name, at).astype(exact), box.shrunk(self.zoom)
        )
        return super().observe(lambda name, at: data, box, family)

    def operator(self, box: Box, family: Family, known: np.ndarray) -> Operator:
        return Subsample(box, family_psf(self.psf, family), self.zoom)


class Upscale(Task):
    job: UpscaleJob

    def check(self) -> None:
        factor = self.job.factor
        fine = self.header.resampled(factor)
        self.psf = task_psf(self, self.job.psf, fine, factor)
        self.header = fine.moved(*(-displacement(self.psf, factor)).tolist())

    def recipe(self, survey: Survey) -> Recipe:
        header = self.image.header
        problem = Upscaling(header, survey, self.psf, self.job.factor)
        usual = isinstance(self.model, Groups) and self.job.fidelity in (None, "squared")
        if usual and problem.sigma >= NOISY_FROM and survey.noise.format > 1:
            # Between the samples nothing contradicts a pattern, so groups would grow the noise into waves.
            exact = replace(header, dtype=np.promote_types(header.dtype, np.float32).name)
            denoising = Denoising(exact, self.model, survey.noise, self.job.strength)
            left = replace(survey, noise=survey.noise.as_white(DENOISED))
            problem = replace(problem, survey=left, denoising=denoising)
        return self.inversion(problem)
