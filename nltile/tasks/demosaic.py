"""Demosaicing."""

from dataclasses import dataclass, replace

import numpy as np

from nltile.engine.recipe import Reader, Recipe
from nltile.errors import InputError
from nltile.job.tasks import DemosaicJob
from nltile.models.protocol import Difficulty
from nltile.noise.channels import Family
from nltile.operators.bayer import Bayer
from nltile.operators.protocol import Operator
from nltile.solve.problem import Observation, Problem, with_noise
from nltile.solve.sample import sampled
from nltile.solve.survey import Survey
from nltile.tasks.task import Task
from nltile.tiling.box import Box

OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
# Fitted by benchmarks/fit/tasks.py, group "demosaic".
NOISELESS = Difficulty(start=7, end=1, steps=8, weight=0.55, memory=0.9, pace=0.1, gaps=True)
START_SIGMAS = 2.0


@dataclass(frozen=True)
class Demosaicing(Problem):
    pattern: str

    @property
    def families(self) -> list[Family]:
        return [Family([0, 1, 2], OPPONENT.tolist())]

    def difficulty(self) -> Difficulty:
        return with_noise(NOISELESS, self.sigma, START_SIGMAS)

    def operator(self, box: Box, family: Family, known: np.ndarray) -> Operator:
        return Bayer(box, self.pattern)

    def observe(self, read: Reader, box: Box, family: Family) -> Observation:
        return super().observe(read, box, Family([0], [[1.0]]))

    def finish(self, read: Reader, values: np.ndarray, box: Box) -> np.ndarray:
        return np.concatenate([Problem.finish(self, read, plane[None], box) for plane in values])


class Demosaic(Task):
    job: DemosaicJob
    input_is_image = False

    def check(self) -> None:
        if (channels := self.header.channels) > 1:
            raise InputError(f"{self.image.name} has {channels} channels, but a Bayer mosaic has one.")
        if min(self.header.box.plane_shape) < 2:
            raise InputError(f"{self.image.name} is smaller than one 2 × 2 cell of the pattern.")
        self.header = replace(self.header, sizes=self.header.sizes | {"c": 3}, rgb=True)

    def noise_sample(self) -> list[np.ndarray]:
        # Each position in the cell is an image of its own; between them, colour would look like noise.
        return [window[:, y::2, x::2] for window in sampled(self.image) for y in (0, 1) for x in (0, 1)]

    def recipe(self, survey: Survey) -> Recipe:
        return self.inversion(Demosaicing(self.image.header, survey, self.job.pattern))
