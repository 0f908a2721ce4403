"""A job with its inputs open."""

from dataclasses import dataclass
from typing import Any

from nltile.engine.job import Job
from nltile.engine.recipe import Recipe
from nltile.errors import InputError
from nltile.images.header import Header
from nltile.images.image import Image
from nltile.images.opening import Source, wrap_array
from nltile.models.registry import build_model
from nltile.recipes.denoising import Denoising
from nltile.recipes.survey import Survey


@dataclass(frozen=True)
class Request:
    job: Job
    images: dict[str, Image]
    sources: dict[str, Source]  # for the images that are stored

    @staticmethod
    def open(job: Job, arrays: dict[str, Any]) -> "Request":
        build_model(job.model, job.preset, job.parameters)
        if job.source is not None:
            source = Source(job.source, job.axes, job.channel_axis)
            return Request(job, {"input": source.open()}, {"input": source})
        if "input" not in arrays:
            raise InputError(
                "This job's input was an array in a Python program; repeat that call to resume it."
            )
        return Request(
            job, {"input": wrap_array("The image", arrays["input"], job.axes, job.channel_axis)}, {}
        )

    @property
    def header(self) -> Header:
        """Of the output."""
        return self.images["input"].header

    def survey(self) -> Survey:
        return Survey.of(self.images["input"], self.job)

    def recipe(self, survey: Survey) -> Recipe:
        job = self.job
        return Denoising(
            self.header, build_model(job.model, job.preset, job.parameters), survey, job.strength
        )

    def copied_bytes(self) -> int:
        """Scratch, before compression, for staged inputs and for the pyramid behind a TIFF or PNG."""
        staged = sum(image.header.nbytes for image in self.images.values() if not image.found.random_access)
        exported = not (self.job.out or ".zarr").lower().endswith(".zarr")
        return staged + exported * self.header.nbytes * 4 // 3
