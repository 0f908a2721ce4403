"""Recovery from compressive measurements."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nltile.engine.recipe import Reader, Recipe
from nltile.errors import InputError
from nltile.images.header import Header
from nltile.images.sampling import sample_boxes
from nltile.job.tasks import RecoverJob
from nltile.models.protocol import Difficulty
from nltile.noise.channels import Family
from nltile.operators.hadamard import BLOCK, Hadamard, Sensing, parse_sensing
from nltile.solve.inversion import HALO
from nltile.solve.problem import Observation, Reconstruction, with_noise
from nltile.solve.sample import measurable
from nltile.solve.survey import Survey
from nltile.tasks.task import Task
from nltile.tiling.box import Box, Halo

# Fitted by benchmarks/fit/tasks.py, group "recover". The last level is for one measurement a pixel.
NOISELESS = Difficulty(start=25, end=0.75, steps=36, weight=0.55, memory=0.9, pace=1.5, gaps=True)
START_SIGMAS = 3.0


@dataclass(frozen=True)
class Recovering(Reconstruction):
    sensing: Sensing

    @property
    def reach(self) -> Halo:
        """An error at a block's edge spreads over all of it, so the halo takes in the next block."""
        return Halo.flat(BLOCK - HALO)

    @property
    def padding(self) -> int:
        return max(Hadamard(self.sensing, Box.plane(0, 0, 1, 1)).block)

    def difficulty(self) -> Difficulty:
        end = NOISELESS.end / self.sensing.ratio**0.5
        return with_noise(replace(NOISELESS, end=end), self.sigma, START_SIGMAS)

    def observe(self, read: Reader, box: Box, family: Family) -> Observation:
        operator = Hadamard(self.sensing, box)
        data = self.units.working(read("input", operator.data), family.channels)
        known = data == data
        data = np.nan_to_num(data)
        return Observation(operator, data, known, lambda textured: operator.first_guess(data))

    def share(self, core: Box, box: Box) -> tuple[Any, ...]:
        """A block belongs to the core that holds its first pixel."""
        operator = Hadamard(self.sensing, box)
        height, width = operator.block
        top, bottom = (-(-edge // height) * operator.rows for edge in (core.top, core.bottom))
        left, right = (-(-edge // width) * width for edge in (core.left, core.right))
        return Box.plane(top, left, bottom, right).in_plane(operator.data)


class Recover(Task):
    job: RecoverJob
    input_is_image = False
    noise_is_measurable = False  # measurements look like noise themselves

    def check(self) -> None:
        self.sensing = parse_sensing(str(self.job.sensing))
        given = self.image.header
        expected = Hadamard(self.sensing, Box.of(self.sensing.shape)).data
        if expected != given.box.at(0):
            raise InputError(
                f"{self.sensing} gives {expected.bottom} × {expected.right} measurements, not {given}."
            )
        height, width = self.sensing.shape
        self.header = Header(given.sizes | {"y": height, "x": width}, "float32", rgb=given.rgb)

    def noise_sample(self) -> list[np.ndarray]:
        guesses = []
        boxes = sample_boxes(self.image)
        height, width = self.sensing.shape
        for box in boxes[:: -(-len(boxes) // 8)]:
            y, x = box.top * height // self.image.header.box.bottom, min(box.left, width - 1)
            operator = Hadamard(self.sensing, Box.plane(y, x, y + 1, x + 1))
            data = np.nan_to_num(measurable(self.image.plane(operator.data.at(box.front)), self.image.header))
            guesses.append(operator.first_guess(data.astype(np.float32)).astype(np.float64))
        return guesses

    def keeps_label(self, name: str) -> bool:
        return False

    def recipe(self, survey: Survey) -> Recipe:
        return self.inversion(Recovering(self.image.header, survey, self.sensing))
