"""Which recipe denoises a job."""

from dataclasses import dataclass, replace

from nltile.engine.recipe import Recipe
from nltile.models.groups import Groups
from nltile.models.protocol import Difficulty
from nltile.noise.specks import FEW_SPECKS, SPECKLESS, speck_share
from nltile.solve.denoising import Denoising
from nltile.solve.problem import Problem, with_noise
from nltile.solve.sample import sampled
from nltile.solve.survey import Survey
from nltile.stripes.finding import stripes_seen
from nltile.tasks.impulses import SHARP, Impulses, survey_impulses
from nltile.tasks.stacks import StackTask

START_SIGMAS = 5.0  # fitted by benchmarks/fit/tasks.py, group "denoise"
LEAST_SIGMA = 0.1  # levels divide, so they must stay clear of zero


@dataclass(frozen=True)
class Noisy(Problem):
    """Denoising as an inversion, for fidelities other than the squared one."""

    def difficulty(self) -> Difficulty:
        return with_noise(Difficulty(start=0, end=0, steps=6), max(self.sigma, LEAST_SIGMA), START_SIGMAS)


class Denoise(StackTask):
    def plane_survey(self) -> Survey:
        if self.job.noise == "impulse":
            return survey_impulses(self.image, self.job, self.model, SHARP)
        windows = sampled(self.image)
        survey = Survey.of(windows, self.job, self.model)
        # Blocks that touch black or white count as saturated, so salt and pepper would go unmentioned.
        unexplained = self.job.sigma is None and max(survey.sigma) < SPECKLESS * (survey.high - survey.low)
        share = speck_share(windows, survey.low, survey.high) if unexplained else 0
        return replace(survey, learnt={"specks": share}) if share > FEW_SPECKS else survey

    def is_idle(self, survey: Survey) -> bool:
        return self.job.noise != "impulse" and not any(survey.sigma)

    def remarks(self, survey: Survey) -> list[str]:
        job = self.job
        if job.sigma is not None or job.noise_model or job.noise == "impulse" or not survey.clean:
            return []
        return ["next to no noise was found, so the result will look like the input; --sigma removes more."]

    def noise_in_words(self, survey: Survey) -> str:
        words = super().noise_in_words(survey)
        direction = stripes_seen(sampled(self.image)) if self.job.sigma != 0 else None
        return words + f"; it has {direction} stripes, which 'nltile destripe' removes" * bool(direction)

    def recipe(self, survey: Survey) -> Recipe:
        if self.job.noise == "impulse":
            return self.inversion(Impulses(self.header, survey, SHARP))
        if self.job.fidelity not in (None, "squared") and any(survey.sigma):
            return self.inversion(Noisy(self.header, survey))
        model = self.model_for(survey)
        if survey.noise.format == 1 and isinstance(model, Groups):  # it keeps the results that it gave
            model = replace(model, polish=(self.job.parameters or {}).get("polish", 0))
        return Denoising(self.header, model, survey.noise, self.job.strength)
