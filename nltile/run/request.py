"""A job with its inputs open."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from nltile.errors import InputError
from nltile.images.found import VALID, label_input
from nltile.images.header import Header
from nltile.images.image import Image, Wishes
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
    unread: list[str]  # the labels beside the input that could not be opened

    @staticmethod
    def open(job: Job, held: dict[str, Any] | None = None) -> "Request":
        """`held` has the arrays of a job that was opened before."""
        job, arrays = resolved(job)
        arrays |= held or {}
        kind = TASKS[job.task]
        job = kind.with_defaults(job)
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
                source = replace(input_source(location or "", job, job.out), likely_axes=kind.likely_axes)
            opened = partial(_opened, name, arrays.get(name))
            if name == "psf":
                source = _psf_source(source, opened, images["input"])
            source = kind.source(job, name, source, opened)
            images[name] = opened(source)
            if location is not None:
                sources[name] = replace(source, format=images[name].found.format)
        unread = _add_labels(job, images, sources)
        task = kind(job, images)
        region = None if job.region is None else parse_region(job.region, task.header.box, task.header.depth)
        return Request(job, images, sources, task, region, unread)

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

    def remark(self, survey: Survey, progress: Progress) -> None:
        for text in self.task.remarks(survey):
            progress.warn(text)

    def copied_bytes(self) -> int:
        """Scratch, before compression, for staged inputs and for the copies behind a TIFF or PNG."""
        staged = sum(image.header.nbytes for image in self.images.values() if not image.found.random_access)
        copies = {".tif": 2, "tiff": 2, ".png": 1}.get(str(self.job.out).lower()[-4:], 0)
        return staged + copies * self.header.nbytes * 4 // 3


def input_source(location: str, reading: Reading, out: object = None) -> Source:
    ending = str(out).lower().rpartition(".")[2]
    wishes = Wishes(ending in ("tif", "tiff"), ending == "png", reading.alpha == "band")
    return Source(location, reading.axes, reading.channel_axis, reading.series, reading.level, wishes=wishes)


def _opened(name: str, array: Any, source: Source) -> Image:
    return source.open() if source.location else source.wrap(f"The {name}", array)


def _psf_source(source: Source, opened: Callable[[Source], Image], image: Image) -> Source:
    """For a stack, three unnamed axes are z, y and x, unless they fit as one plane for each channel."""
    for axes in dict.fromkeys((image.order, image.order.replace("t", ""))):
        with suppress(InputError):  # the last attempt says what is wrong
            candidate = replace(source, likely_axes=axes)
            psf = opened(candidate)
            is_guess = psf.order in ("cyx", "yxc") and psf.header.channels > 1
            if not is_guess or image.header.depth == 1 or psf.header.channels == image.header.colours:
                return candidate
            break
    return replace(source, likely_axes="zyx")


def _add_labels(job: Job, images: dict[str, Image], sources: dict[str, Source]) -> list[str]:
    """Those beside the input become inputs too. One that is damaged does not stop the job."""
    unread = []
    for name in images["input"].found.labels:
        if job.out is None and name != VALID:
            continue
        source = replace(sources["input"], axes=None, channel_axis=None, label=name)
        try:
            images[label_input(name)] = source.open()
            sources[label_input(name)] = source
        except InputError:
            unread.append(name)
    return unread
