"""Deblurring."""

from dataclasses import dataclass, replace

import numpy as np

from nltile.engine.recipe import Recipe
from nltile.errors import InputError
from nltile.job.options import listed
from nltile.job.tasks import DeblurJob
from nltile.models.protocol import Difficulty, Form
from nltile.models.registry import MODELS
from nltile.noise.channels import Family
from nltile.noise.fitting import fit_noise
from nltile.noise.levels import behind_blur
from nltile.operators.blur import Blur, tikhonov_setting
from nltile.operators.protocol import Operator
from nltile.solve.light import light_levels
from nltile.solve.problem import Problem, ending_at
from nltile.solve.sample import sampled
from nltile.solve.survey import Survey
from nltile.tasks.deconvolution import LEAST_SIGMA, Deconvolving
from nltile.tasks.impulses import Impulses, survey_impulses
from nltile.tasks.psf import family_psf, spread, task_psf
from nltile.tasks.stacks import StackTask
from nltile.tiling.box import Box, Halo
from nltile.tiling.mirroring import extended

# Fitted by benchmarks/fit/tasks.py, group "deblur".
AT_KNEE = Difficulty(start=65, end=5, steps=10, weight=0.55, pace=1.8)
KNEE = 2.5  # the last level grows as one power of σ up to this σ, and as another from there
POWER_BELOW = 0.7
POWER_ABOVE = 0.3
START_SIGMAS = 7.0
START_AMPLIFIED = 2.0  # times the noise in Tikhonov's guess
UNDERSTATED = 1.5  # two sound fits differ by less
HEADROOM = 4  # small things in a volume easily come out this many times brighter


@dataclass(frozen=True)
class Deblurring(Problem):
    psf: np.ndarray

    convolves = True

    @property
    def reach(self) -> Halo:
        # Ringing from a false border travels several widths of the PSF.
        return Halo.flat(round(10 * spread(self.psf)))

    @property
    def sigma(self) -> float:
        return max(super().sigma, LEAST_SIGMA)

    def difficulty(self) -> Difficulty:
        growth = (self.sigma / KNEE) ** (POWER_BELOW if self.sigma < KNEE else POWER_ABOVE)
        start = max(START_AMPLIFIED * self.survey.learnt["amplified"], START_SIGMAS * self.sigma)
        return ending_at(AT_KNEE, AT_KNEE.end * growth, start)

    def first_guess(self, operator: Operator, data: np.ndarray, box: Box, textured: bool) -> np.ndarray:
        # A model that starts from a high noise level would smooth Tikhonov's detail away again.
        return operator.first_guess(data) if textured else extended(data, box, operator.domain)

    def operator(self, box: Box, family: Family, known: np.ndarray) -> Operator:
        return Blur(box, family_psf(self.psf, family), self.survey.learnt["ridge"])


class Deblur(StackTask):
    job: DeblurJob

    def check(self) -> None:
        self.psf = task_psf(self, self.job.psf, self.header)
        if self.job.dtype:
            if self.header.alpha:
                raise InputError(
                    "An image with alpha keeps its dtype; leave out --dtype, or pass --alpha band."
                )
            self.header = replace(self.header, dtype=self.job.dtype)
        if self.psf.ndim == 3:
            return
        if self.job.noise == "impulse" or self.job.fidelity not in (None, "squared"):
            raise InputError("A 3-D PSF needs Gaussian or Poisson noise, and the fidelity that suits it.")
        if Form.CUBES not in self.model.stack_presets:
            able = listed(name for name, kind in MODELS.items() if Form.CUBES in kind.stack_presets)
            raise InputError(f"The model {self.job.model} works plane by plane; a 3-D PSF needs {able}.")

    @property
    def insists(self) -> bool:
        return self.psf.ndim == 4 or super().insists

    def plane_survey(self) -> Survey:
        if self.job.noise == "impulse":
            return survey_impulses(self.image, self.job, self.model, self.psf)
        windows = sampled(self.image)
        survey = Survey.of(windows, self.job, self.model)
        if self.psf.ndim == 4 and self._understates(survey, windows):
            survey = Survey.of(windows, self.job.but(noise="poisson"), self.model)
        if not self.job.noise_model:
            survey = replace(survey, noise=behind_blur(survey.noise))
        if self.psf.ndim == 4:
            return replace(survey, learnt=light_levels(windows, survey.noise.curves))
        problem = Deblurring(self.header, survey, self.psf)
        channel = int(np.argmax(survey.sigma))
        planes = [np.nan_to_num(problem.units.working(window, [channel])[0]) for window in windows]
        ridge, amplified = tikhonov_setting(planes, self.psf[channel % len(self.psf)], problem.sigma)
        return replace(survey, learnt={"ridge": ridge, "amplified": amplified})

    def _understates(self, survey: Survey, windows: list[np.ndarray]) -> bool:
        """Blur all over a stack can pass for grain, and spoil the fit. Its finest detail is surely noise."""
        job = self.job
        if job.noise != "auto" or job.sigma is not None or job.noise_model:
            return False
        pairs = zip(fit_noise(windows, "gaussian", None).curves, survey.noise.curves, strict=True)
        return any(white.sigma > UNDERSTATED * found.deviation(white.centre) for white, found in pairs)

    def remarks(self, survey: Survey) -> list[str]:
        dtype = np.dtype(self.header.dtype)
        if self.psf.ndim == 3 or dtype.kind == "f":
            return []
        advice = "--dtype float32 keeps all the light."
        if HEADROOM * survey.high > np.iinfo(dtype).max:
            return [f"peaks may outgrow {dtype} and be cut off; {advice}"]
        return [f"the counts are so few that rounding will show; {advice}"] * (max(survey.sigma) < 1)

    def recipe(self, survey: Survey) -> Recipe:
        if self.psf.ndim == 4:
            return self.inversion(Deconvolving(self.header, survey, self.psf))
        kind = Impulses if self.job.noise == "impulse" else Deblurring
        return self.inversion(kind(self.header, survey, self.psf))
