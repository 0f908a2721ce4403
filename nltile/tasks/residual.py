"""What a job removed, as an image or as a mask for inpainting."""

from dataclasses import dataclass, replace

import numpy as np

from nltile.engine.recipe import Reader, Recipe
from nltile.images.header import Header
from nltile.job.regions import parse_region
from nltile.job.tasks import ResidualJob
from nltile.models.protocol import Sums
from nltile.solve.survey import Survey
from nltile.tasks.task import Task
from nltile.tiling.box import Box
from nltile.tiling.frame import Frame


@dataclass(frozen=True)
class Subtracting(Recipe):
    header: Header
    threshold: float | None
    region: Box  # that the result holds

    @property
    def bytes_per_pixel(self) -> int:
        return 32 * self.header.channels

    def restore(self, read: Reader, frame: Frame, number: int) -> tuple[np.ndarray, Sums]:
        result = read("result", frame.core.relative_to(self.region.start))
        with np.errstate(invalid="ignore"):
            residual = (read("input", frame.core).astype(np.float64) - result).astype(np.float32)
        if self.threshold is None:
            return residual, ()
        return np.any(np.abs(residual) > self.threshold, axis=0)[None] * np.uint8(255), ()


class Residual(Task):
    job: ResidualJob
    uses_noise = False

    def check(self) -> None:
        plain = replace(self.header, dtype="float32", alpha=False, nodata=None, icc=None, packing={}, tone={})
        self.header = self.header.grey("uint8") if self.job.as_mask else plain

    def survey(self) -> Survey:
        """A defect must stand out from the finest texture as from noise, so the two are not told apart."""
        if self.job.noise_model:
            return super().survey()
        return Survey.of(self.noise_sample(), self.job.but(noise="gaussian"))

    def window(self, survey: Survey) -> tuple[float, float]:
        return -2 * survey.detail, 2 * survey.detail

    def recipe(self, survey: Survey) -> Recipe:
        """By default a defect stands out from the noise, and from the image's usual detail."""
        job = self.job
        threshold = max(4 * max(survey.sigma), survey.detail / 2) if job.threshold is None else job.threshold
        region = parse_region(job.region or ":,:", self.header.box, self.header.depth)
        return Subtracting(self.image.header, threshold if job.as_mask else None, region)
