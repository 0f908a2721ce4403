"""What a job removed, as an image or as a mask for inpainting."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from nltile.engine.recipe import Reader, Recipe
from nltile.images.header import Header
from nltile.images.image import Image
from nltile.job.job import Job, number
from nltile.solve.planar import OneStep
from nltile.solve.survey import Survey
from nltile.tasks.task import Task
from nltile.tiling.frame import Frame


@dataclass(frozen=True)
class Subtracting(OneStep):
    header: Header
    threshold: float | None

    @property
    def bytes_per_pixel(self) -> int:
        return 32 * self.header.channels

    def compute(self, read: Reader, frame: Frame) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            residual = (read("input", frame.core).astype(np.float64) - read("result", frame.core)).astype(
                np.float32
            )
        return (
            residual
            if self.threshold is None
            else np.any(np.abs(residual) > self.threshold, axis=0)[None] * np.uint8(255)
        )


class Residual(Task):
    uses_noise = False
    defaults: ClassVar[dict[str, Any]] = {"as_mask": False, "threshold": None}

    def __init__(self, job: Job, images: dict[str, Image]) -> None:
        super().__init__(job, images)
        plain = replace(self.header, dtype="float32", alpha=False, nodata=None, icc=None)
        self.header = self.header.grey("uint8") if self.options["as_mask"] else plain

    def window(self, survey: Survey) -> tuple[float, float]:
        return -2 * survey.detail, 2 * survey.detail

    def recipe(self, survey: Survey) -> Recipe:
        """By default a defect stands out from the noise, and from the image's usual detail."""
        given = self.options["threshold"]
        threshold = (
            max(4 * max(survey.sigma), survey.detail / 2) if given is None else number("threshold", given, 0)
        )
        return Subtracting(self.image.header, threshold if self.options["as_mask"] else None)
