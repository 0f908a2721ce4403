"""Copy an image to another format."""

from dataclasses import dataclass, replace

import numpy as np

from nltile.engine.recipe import Reader, Recipe
from nltile.images.header import Header
from nltile.job.tasks import ConvertJob
from nltile.models.protocol import Sums
from nltile.solve.planar import Planar
from nltile.solve.survey import Survey
from nltile.tasks.task import Task
from nltile.tiling.frame import Frame


@dataclass(frozen=True)
class Copying(Planar):
    header: Header

    @property
    def bytes_per_pixel(self) -> int:
        return 24 + 4 * self.header.channels * np.dtype(self.header.dtype).itemsize

    def restore_plane(self, read: Reader, frame: Frame, number: int) -> tuple[np.ndarray, Sums]:
        return read("input", frame.core), ()


class Convert(Task):
    job: ConvertJob

    def check(self) -> None:
        if self.job.labels and self.header.label is None:
            self.header = replace(self.header, label={})

    def recipe(self, survey: Survey) -> Recipe:
        return Copying(self.header)
