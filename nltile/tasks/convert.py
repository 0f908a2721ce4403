"""Copy an image to another format."""

from dataclasses import dataclass

import numpy as np

from nltile.engine.recipe import Reader, Recipe
from nltile.solve.planar import OneStep
from nltile.solve.survey import Survey
from nltile.tasks.task import Task
from nltile.tiling.frame import Frame


@dataclass(frozen=True)
class Copying(OneStep):
    bytes_per_pixel: int

    def compute(self, read: Reader, frame: Frame) -> np.ndarray:
        return read("input", frame.core)


class Convert(Task):
    uses_noise = False

    def recipe(self, survey: Survey) -> Recipe:
        return Copying(24 + 4 * self.header.channels * np.dtype(self.header.dtype).itemsize)
