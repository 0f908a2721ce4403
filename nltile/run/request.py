"""A job with its inputs open."""

import importlib
from dataclasses import dataclass, replace
from typing import Any

from nltile.engine.recipe import Recipe
from nltile.errors import InputError
from nltile.images.header import Header
from nltile.images.image import Image
from nltile.images.inventory import Inventory
from nltile.images.lazy_arrays import locations_behind
from nltile.images.opening import Source
from nltile.job.job import Job, choice
from nltile.progress import Progress
from nltile.run.region import Regional, parse_region
from nltile.solve.survey import Survey
from nltile.tasks.task import Task
from nltile.tiling.box import Box

# Each is the class of that name in the module of that name, loaded on demand: some need SciPy.
TASKS = (
    "denoise",
    "deblur",
    "inpaint",
    "upscale",
    "demosaic",
    "tomography",
    "recover",
    "decompose",
    "degrade",
    "convert",
    "residual",
    "map",
)


@dataclass(frozen=True)
class Request:
    job: Job
    images: dict[str, Image]
    sources: dict[str, Source]  # for the images that are stored
    task: Task

    @staticmethod
    def open(job: Job, arrays: dict[str, Any]) -> "Request":
        """`arrays` holds the inputs for which the job has no location."""
        kind = _task_class(choice("task", job.task, TASKS))
        images: dict[str, Image] = {}
        sources: dict[str, Source] = {}
        for name, location in ({"input": job.source} | job.inputs).items():
            if location is None and name not in arrays:
                raise InputError(
                    f"This job's {name} was an array in a Python program; repeat that call to resume it."
                )
            # A mask or PSF that does not name its axes has the input's, if it has as many.
            source = (
                Source(location or "", likely_axes=images["input"].order)
                if images
                else replace(input_source(job), likely_axes=kind.likely_axes)
            )
            images[name] = source.wrap(f"The {name}", arrays[name]) if location is None else source.open()
            if location is not None:
                sources[name] = source
        return Request(job, images, sources, kind(job, images))

    @property
    def header(self) -> Header:
        """Of the output."""
        return self.task.header.cropped(self.region) if self.region else self.task.header

    @property
    def region(self) -> Box | None:
        if self.job.region is not None and (self.task.tile != self.job.tile or self.job.extras):
            raise InputError("A region goes neither with tomography nor with further outputs.")
        return None if self.job.region is None else parse_region(self.job.region, self.task.header.box)

    def recipe(self, survey: Survey) -> Recipe:
        recipe = self.task.recipe(survey)
        return Regional(recipe, self.task.header.box, self.region) if self.region else recipe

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

    def copied_bytes(self) -> int:
        """Scratch, before compression, for staged inputs and for the pyramid behind a TIFF or PNG."""
        staged = sum(image.header.nbytes for image in self.images.values() if not image.found.random_access)
        exported = not (self.job.out or ".zarr").lower().endswith(".zarr")
        return staged + exported * self.header.nbytes * 4 // 3


def task_keys() -> dict[str, list[str]]:
    """Each task's own arguments."""
    images = {"inpaint": ["mask"], "residual": ["result"]}
    return {name: [*_task_class(name).defaults, *images.get(name, [])] for name in TASKS}


def _task_class(name: str) -> type[Task]:
    return getattr(importlib.import_module(f"nltile.tasks.{name}"), name.title())


def input_source(job: Job) -> Source:
    to_tiff = (job.out or "").lower().endswith((".tif", ".tiff"))
    return Source(job.source or "", job.axes, job.channel_axis, job.series, job.level, keep_inks=to_tiff)
