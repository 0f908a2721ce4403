"""What every task offers the driver."""

from typing import Any, ClassVar

from nltile.engine.job import Job
from nltile.engine.recipe import Recipe
from nltile.errors import InputError
from nltile.images.header import Header
from nltile.images.image import Image
from nltile.models.protocol import Model
from nltile.models.registry import build_model
from nltile.recipes.inversion import Inversion
from nltile.recipes.problem import Problem
from nltile.recipes.survey import Survey, sampled


class Task:
    """Making one checks the job against its images."""

    defaults: ClassVar[dict[str, Any]] = {}  # the task's own options

    def __init__(self, job: Job, images: dict[str, Image]) -> None:
        if unknown := sorted(job.options.keys() - self.defaults.keys()):
            raise InputError(f"{job.task} has no option {unknown[0]!r}.")
        self.job, self.images, self.image = job, images, images["input"]
        self.options = self.defaults | job.options
        self.model: Model = build_model(job.model, job.preset, job.parameters)
        self.header: Header = self.image.header  # of the output

    def survey(self) -> Survey:
        return Survey.of(sampled(self.image), self.job)

    def recipe(self, survey: Survey) -> Recipe:
        raise NotImplementedError

    def inversion(self, problem: Problem) -> Inversion:
        fidelity = self.job.fidelity or ("absolute" if self.job.noise == "impulse" else "squared")
        return Inversion(problem, self.model, fidelity, self.job.strength)
