"""A job with its inputs open."""

from dataclasses import dataclass, replace
from typing import Any

from nltile.errors import InputError
from nltile.images.header import Header
from nltile.images.image import Image
from nltile.images.inventory import Inventory
from nltile.images.lazy_arrays import locations_behind
from nltile.images.opening import Source
from nltile.job.common import Job, Reading
from nltile.job.regions import parse_region
from nltile.progress import Progress
from nltile.run.opening import resolved
from nltile.solve.survey import Survey
from nltile.tasks.table import TASKS
from nltile.tasks.task import Task
from nltile.tiling.box import Box


@dataclass(frozen=True)
class Request:
    job: Job
    images: dict[str, Image]
    sources: dict[str, Source]  # for the images that are stored
    task: Task
    region: Box | None

    @staticmethod
    def open(job: Job, held: dict[str, Any] | None = None) -> "Request":
        """`held` has the arrays of a job that was opened before."""
        job, arrays = resolved(job)
        arrays |= held or {}
        kind = TASKS[job.task]
        images: dict[str, Image] = {}
        sources: dict[str, Source] = {}
        for name, location in job.inputs.items():
            if location is None and name not in arrays:
                raise InputError(
                    f"This job's {name} was an array in a Python program; repeat that call to resume it."
                )
            if images:  # a mask or PSF that does not name its axes has the input's, if it has as many
                source = Source(location or "", likely_axes=images["input"].order)
            else:
                to_tiff = str(job.out).lower().endswith((".tif", ".tiff"))
                source = replace(
                    input_source(location or "", job), likely_axes=kind.likely_axes, to_tiff=to_tiff
                )
            images[name] = source.wrap(f"The {name}", arrays[name]) if location is None else source.open()
            if location is not None:
                sources[name] = replace(source, format=images[name].found.format)
        task = kind(job, images)
        region = None if job.region is None else parse_region(job.region, task.header.box)
        return Request(job, images, sources, task, region)

    @property
    def header(self) -> Header:
        """Of the output."""
        return self.task.header.cropped(self.region) if self.region else self.task.header

    @property
    def locations(self) -> list[str]:
        """Of all that the inputs are read from."""
        found = [source.location for source in self.sources.values()]
        for name, image in self.images.items():
            found += image.found.files if name in self.sources else locations_behind(image.found.array)
        return list(dict.fromkeys(found))

    def watch(self, *, remote: bool = True) -> None:
        """Note what the inputs hold now, so that neither this process nor a worker reads anything else."""
        for name, image in self.images.items():
            image.watch(Inventory.of(image.name, image.found.array, image.found.files, remote=remote))
            if name in self.sources:
                self.sources[name] = replace(self.sources[name], inventory=image.inventory)

    def warn(self, progress: Progress) -> None:
        for image in self.images.values():
            for text in image.found.warnings:
                progress.warn(f"{image.name}: {text}.")
            if image.found.files and (inventory := image.inventory) and inventory.absent:
                progress.warn(
                    f"{image.name}: {inventory.absent:,} of {inventory.total:,} chunks are absent, so blank."
                )
            if image.inventory and image.inventory.forbidden:
                progress.warn(
                    f"{image.name}: the server forbids some chunks; they count as absent, so blank."
                )
        for doubt in self.task.doubts():
            progress.warn(f"{self.images['input'].name}: {doubt}.")

    def remark(self, survey: Survey, progress: Progress) -> None:
        for text in self.task.remarks(survey):
            progress.warn(text)

    def copied_bytes(self) -> int:
        """Scratch, before compression, for staged inputs and for the pyramid behind a TIFF or PNG."""
        staged = sum(image.header.nbytes for image in self.images.values() if not image.found.random_access)
        exported = not str(self.job.out or ".zarr").lower().endswith(".zarr")
        return staged + exported * self.header.nbytes * 4 // 3


def input_source(location: str, reading: Reading) -> Source:
    return Source(location, reading.axes, reading.channel_axis, reading.series, reading.level)
