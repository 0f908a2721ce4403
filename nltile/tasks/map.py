"""A model's own view of a finished image: the edges, or the isotropy, that minimise its energy there."""

from dataclasses import dataclass

import numpy as np

from nltile.engine.recipe import Reader, Recipe
from nltile.errors import InputError
from nltile.job.tasks import MapJob
from nltile.models.protocol import Model, Sums
from nltile.solve.planar import Planar
from nltile.solve.survey import Survey
from nltile.solve.units import Units, completed
from nltile.tasks.task import Task
from nltile.tiling.box import Halo
from nltile.tiling.frame import Frame


@dataclass(frozen=True)
class Mapping(Planar):
    model: Model
    units: Units

    @property
    def halo(self) -> Halo:
        return self.model.halos

    @property
    def bytes_per_pixel(self) -> int:
        return self.model.bytes_per_pixel(len(self.units.scale)) + 16 * len(self.units.scale)

    def restore_plane(self, read: Reader, frame: Frame, number: int) -> tuple[np.ndarray, Sums]:
        values = self.units.working(read("input", frame.read), list(range(len(self.units.scale))))
        whole = self.model.map(completed(values)[0])
        return whole[frame.core.in_plane(frame.read)][None], ()


class Map(Task):
    job: MapJob

    def check(self) -> None:
        if self.model.map_name is None:
            raise InputError(f"The model {self.job.model} has no map.")
        self.header = self.header.grey("float32")

    def window(self, survey: Survey) -> tuple[float, float]:
        return 0, 1

    def recipe(self, survey: Survey) -> Recipe:
        # A job that found no noise has no level, so a small one stands in.
        scale = [self.job.unit or survey.detail / 10] * len(survey.centre)
        return Mapping(self.model, Units(self.image.header, survey.centre, scale))
