"""Recovery from compressive measurements."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from nltile.engine.recipe import Reader, Recipe
from nltile.errors import InputError
from nltile.images.header import Header
from nltile.images.image import Image
from nltile.images.sampling import sample_boxes
from nltile.job.job import Job
from nltile.models.protocol import Difficulty
from nltile.noise.channels import Family
from nltile.operators.hadamard import Hadamard, Sensing, parse_sensing
from nltile.solve.problem import LINGERING, Observation, Reconstruction
from nltile.solve.survey import Survey, measurable
from nltile.tasks.task import Task
from nltile.tiling.box import Box


@dataclass(frozen=True)
class Recovering(Reconstruction):
    sensing: Sensing

    @property
    def padding(self) -> int:
        return max(Hadamard(self.sensing, Box.plane(0, 0, 1, 1)).block)

    def difficulty(self) -> Difficulty:
        end = float(np.hypot(1.5 * (0.25 / self.sensing.ratio) ** 0.5, LINGERING * self.sigma))
        return Difficulty(max(25, 2 * end, 3 * self.sigma), end, 36, 0.55, memory=0.9, gaps=True, pace=1.5)

    def observe(self, read: Reader, box: Box, family: Family) -> Observation:
        operator = Hadamard(self.sensing, box)
        data = self.units.working(read("input", operator.data), family.channels)
        known, data = data == data, np.nan_to_num(data)
        return Observation(operator, data, known, lambda textured: operator.first_guess(data))

    def share(self, core: Box, box: Box) -> tuple[Any, ...]:
        """A block belongs to the core that holds its first pixel."""
        operator = Hadamard(self.sensing, box)
        (height, width), rows = operator.block, operator.rows
        own = Box.plane(
            -(-core.top // height) * rows,
            -(-core.left // width) * width,
            -(-core.bottom // height) * rows,
            -(-core.right // width) * width,
        )
        return own.in_plane(operator.data)


class Recover(Task):
    input_is_image = False
    noise_is_measurable = False
    defaults: ClassVar[dict[str, Any]] = {"sensing": ""}

    def __init__(self, job: Job, images: dict[str, Image]) -> None:
        super().__init__(job, images)
        self.sensing, given = parse_sensing(str(self.options["sensing"])), self.image.header
        expected = Hadamard(self.sensing, Box.of(self.sensing.shape)).data
        if expected != given.box:
            raise InputError(
                f"{self.sensing} gives {expected.bottom} × {expected.right} measurements, not {given}."
            )
        self.header = Header(
            given.sizes | dict(zip("yx", self.sensing.shape, strict=True)), "float32", rgb=given.rgb
        )

    def survey(self) -> Survey:
        """Measurements look like noise themselves, so σ cannot be estimated: it is 0 unless given."""
        return Survey.of(self.noise_sample(), self.job.without_estimate(), self.model)

    def noise_sample(self) -> list[np.ndarray]:
        guesses, boxes = [], sample_boxes(self.image)
        height, width = self.sensing.shape
        for plane, box in boxes[:: -(-len(boxes) // 8)]:
            y, x = box.top * height // self.image.header.box.bottom, min(box.left, width - 1)
            operator = Hadamard(self.sensing, Box.plane(y, x, y + 1, x + 1))
            data = np.nan_to_num(measurable(self.image.read(plane, operator.data), self.image.header))
            guesses.append(operator.first_guess(data.astype(np.float32)).astype(np.float64))
        return guesses

    def recipe(self, survey: Survey) -> Recipe:
        return self.inversion(Recovering(self.image.header, survey, self.sensing))
