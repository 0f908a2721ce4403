"""Upscaling by a whole factor."""

from dataclasses import dataclass

import numpy as np

from nltile.engine.recipe import Recipe
from nltile.job.tasks import UpscaleJob
from nltile.models.protocol import Difficulty
from nltile.noise.channels import Family
from nltile.operators.protocol import Operator
from nltile.operators.subsample import Subsample
from nltile.solve.problem import LINGERING, Problem
from nltile.solve.survey import Survey
from nltile.tasks.psf import spread, task_psf
from nltile.tasks.task import Task
from nltile.tiling.box import Box


@dataclass(frozen=True)
class Upscaling(Problem):
    psf: np.ndarray
    factor: int

    @property
    def zoom(self) -> int:
        return self.factor

    @property
    def reach(self) -> int:
        return round(6 * spread(self.psf))

    def difficulty(self) -> Difficulty:
        gain = (self.factor / 2) ** 0.7
        end = float(np.hypot(4 * gain, LINGERING * self.sigma))
        return Difficulty(
            max(16 * gain, 3 * self.sigma),
            end,
            14,
            0.5 / self.factor**0.5,
            memory=1 if self.sigma < 1 else 0.6,
            gaps=True,
            pace=0.55,
        )

    def operator(self, box: Box, family: Family, known: np.ndarray) -> Operator:
        return Subsample(box, self.psf[family.channels] if len(self.psf) > 1 else self.psf, self.factor)


class Upscale(Task):
    job: UpscaleJob

    def check(self) -> None:
        self.header = self.header.resampled(self.job.factor)
        self.psf = task_psf(self, self.job.psf, self.header, self.job.factor)

    def recipe(self, survey: Survey) -> Recipe:
        return self.inversion(Upscaling(self.image.header, survey, self.psf, self.job.factor))
