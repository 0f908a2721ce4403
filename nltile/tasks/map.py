"""A model's own view of a finished image: the edges, or the weights' isotropy, that minimise its energy
there.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from nltile.engine.recipe import Reader, Recipe
from nltile.images.image import Image
from nltile.job.job import Job
from nltile.noise import missing
from nltile.solve.planar import OneStep
from nltile.solve.survey import Survey
from nltile.solve.units import Units
from nltile.tasks.task import Task
from nltile.tiling.frame import Frame


@dataclass(frozen=True)
class Mapping(OneStep):
    model: Any
    units: Units

    @property
    def halo(self) -> int:
        return self.model.halo

    @property
    def bytes_per_pixel(self) -> int:
        return self.model.bytes_per_pixel(len(self.units.scale)) + 16 * len(self.units.scale)

    def compute(self, read: Reader, frame: Frame) -> np.ndarray:
        values = self.units.working(read("input", frame.read), list(range(len(self.units.scale))))
        return self.model.map(missing.filled(values, np.isnan(values)))[frame.core.in_plane(frame.read)][None]


class Map(Task):
    uses_noise = False
    defaults: ClassVar[dict[str, Any]] = {"unit": 1.0}  # the noise level that the model worked at

    def __init__(self, job: Job, images: dict[str, Image]) -> None:
        super().__init__(job, images)
        self.header = self.header.grey("float32")

    def window(self, survey: Survey) -> tuple[float, float]:
        return 0, 1

    def recipe(self, survey: Survey) -> Recipe:
        scale = [self.options["unit"] or survey.detail / 10] * len(survey.centre)
        return Mapping(self.model, Units(self.image.header, survey.centre, scale))
