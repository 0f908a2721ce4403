"""What every task offers a run."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from nltile.engine.recipe import Reader, Recipe
from nltile.errors import InputError
from nltile.images.header import Header
from nltile.images.image import Image
from nltile.images.opening import Source
from nltile.images.voxels import with_spacing
from nltile.job.common import Job
from nltile.job.tasks import KernelJob, MapJob, StackJob
from nltile.models.protocol import Model
from nltile.models.registry import MODELS, build_model
from nltile.noise.model import NoiseModel
from nltile.noise.suiting import scale_against
from nltile.solve.inversion import Inversion
from nltile.solve.planar import plane_reader
from nltile.solve.problem import Problem
from nltile.solve.sample import on_lattice, sampled
from nltile.solve.survey import Survey
from nltile.tiling.box import Box


class Task(ABC):
    """Making one checks the job against its images."""

    likely_axes: ClassVar[str | None] = None  # for an input that names none
    noise_is_measurable: ClassVar[bool] = True
    subject: ClassVar[str] = "noise"  # of `noise_in_words`
    input_is_image: ClassVar[bool] = True  # like the result, so that it can be shown beside it

    def __init__(self, job: Job, images: dict[str, Image]) -> None:
        self.job = job
        self.images = images
        self.image = images["input"]
        self.model: Model = build_model(job.model, job.preset, job.parameters or {})
        spacing = job.spacing if isinstance(job, StackJob | KernelJob) else None
        self.header: Header = with_spacing(self.image.header, spacing)  # of the output
        self.tile = job.tile
        self.notes: dict[str, str] = {}  # to tell the user with the result
        self.check()

    @staticmethod
    def with_defaults(job: Job) -> Job:
        """With the options that the input's file supplies."""
        return job

    @staticmethod
    def source(job: Job, name: str, usual: Source, opened: Callable[[Source], Image]) -> Source:
        """How to open one of the job's inputs."""
        return usual

    @property
    def order(self) -> str:
        """Of the axes of a result that is an array."""
        return self.image.order

    @property
    def uses_noise(self) -> bool:
        return self.job.restores

    def check(self) -> None:  # noqa: B027 (most tasks have something to check, not all)
        """Refuse what does not fit the images, and set `header` if the output is not like the input."""

    def survey(self) -> Survey:
        return Survey.of(self.noise_sample(), self.job, self.model)

    def noise_sample(self) -> list[np.ndarray]:
        """Windows in the units that a noise model describes."""
        return sampled(self.image) if self.job.restores else list(on_lattice(self.image).values())

    def doubts(self) -> list[str]:
        """What to warn of before the work starts."""
        return self.mosaic_doubts() * self.job.restores + self._noise_model_doubts()

    def mosaic_doubts(self) -> list[str]:
        if not self.image.header.mosaic:
            return []
        return ["it is a colour mosaic, whose pattern would be taken for detail; demosaic it first"]

    def _noise_model_doubts(self) -> list[str]:
        if not self.job.noise_model:
            return []
        model = NoiseModel.from_json(self.job.noise_model)
        if not any(model.sigmas):
            return ["the noise model holds no noise, so none will be removed"]
        scale = scale_against(model, self.noise_sample(), measurable=self.noise_is_measurable)
        if scale is None:
            return []
        how = f"{scale:.0f} times larger" if scale > 1 else f"{1 / scale:.0f} times smaller"
        return [f"the noise model seems to be for another scale; this image's values are about {how}"]

    def remarks(self, survey: Survey) -> list[str]:
        """What to warn of before a stored job starts, once the survey is made."""
        return []

    def findings(self, survey: Survey) -> str:
        """What to say of the survey before the work starts, if anything."""
        return f"Noise: {self.noise_in_words(survey)}" if self.uses_noise else ""

    @abstractmethod
    def recipe(self, survey: Survey) -> Recipe: ...

    def window(self, survey: Survey) -> tuple[float, float]:
        """The range for viewers to show."""
        return survey.low, survey.high

    def following(self, name: str, unit: float) -> Job:
        """The job that makes a further output. `unit` is the noise level that the model worked at."""
        job = self.job
        if self.model.map_name != name:
            able = [model for model, kind in MODELS.items() if kind.map_name == name]
            raise InputError(f"The model {job.model} has no {name} map; only {', '.join(able)} can give one.")
        if job.region is not None:
            raise InputError(f"The {name} map needs the result around a region too, so it goes with none.")
        kept = ("model", "preset", "parameters", "ome_version", "work_dir")
        return MapJob.of({key: vars(job)[key] for key in kept} | {"image": job.out, "unit": unit})

    def keeps_label(self, name: str) -> bool:
        """Whether a label image beside the input also fits a result of the input's shape."""
        return True

    def reader(self, plane: int) -> Reader:
        return plane_reader(lambda name, box: self.images[name].read(box), plane)

    def holes_in(self, box: Box) -> np.ndarray | None:
        """The (y, x) pixels to be filled, for a task that changes only some."""
        return None

    def noise_in_words(self, survey: Survey) -> str:
        if self.job.noise == "impulse":
            return "impulses" + f", and {survey}" * any(survey.sigma)
        return "taken as none" if self.job.sigma == 0 else str(survey)

    def planes_in_words(self, survey: Survey) -> str:
        """How a stack's planes are restored, where there is a choice."""
        return ""

    def model_for(self, survey: Survey) -> Model:
        job, model = self.job, self.model
        if survey.form is not model.form:
            model = build_model(job.model, job.preset, job.parameters or {}, survey.form)
        return model.taught(survey.lesson)

    def inversion(self, problem: Problem) -> Inversion:
        fidelity = self.job.fidelity or ("absolute" if self.job.noise == "impulse" else "squared")
        return Inversion(problem, self.model_for(problem.survey), fidelity, self.job.strength)
