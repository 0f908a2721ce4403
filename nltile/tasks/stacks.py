"""A task that can restore a stack as a volume, and its choice of how."""

from dataclasses import replace

import numpy as np

from nltile.job.tasks import StackJob
from nltile.models.protocol import Form
from nltile.noise.fitting import fit_noise
from nltile.solve.choosing import best_form, fitted_across
from nltile.solve.sample import measurable
from nltile.solve.slabs import slabs
from nltile.solve.survey import Survey
from nltile.tasks.task import Task
from nltile.tiling.box import Box

FEWEST_PLANES = 4  # for cubes, which are this deep
MOST_ASPECT = 8  # of a voxel; beyond it, a cube would be deeper than the plane's search window is wide
WORDS = {
    Form.APART: "apart",
    Form.SLICES: "together, with flat patches matched across {}",
    Form.CUBES: "together, as cubes",
}


class StackTask(Task):
    job: StackJob

    def plane_survey(self) -> Survey:
        """As if the planes were restored apart."""
        return super().survey()

    def survey(self) -> Survey:
        survey = self.plane_survey()
        if not (forms := self.forms()) or (self.is_idle(survey) and not self.insists):
            return survey
        job = self.job
        parts = slabs(self.image, self.slab_values)
        deep, is_fresh = survey, True
        if job.sigma is None and not job.noise_model and job.noise != "impulse":
            noise, is_fresh = fitted_across(survey, self.header, parts)
            deep = replace(survey, noise=replace(noise, along_z=[]) if job.noise == "gaussian" else noise)
        if self.insists:
            return replace(deep, form=forms[0])
        form = best_form(self.for_trial(deep), self.header, parts, forms) if is_fresh else Form.APART
        return survey if form is Form.APART else replace(deep, form=form)

    def is_idle(self, survey: Survey) -> bool:
        """Whether the result is the input, in any form."""
        return False

    def for_trial(self, survey: Survey) -> Survey:
        """With the noise that the planes have, or it would pass for a picture that they do not share."""
        if any(survey.sigma):
            return survey
        return replace(survey, noise=fit_noise(self.noise_sample(), "gaussian", None))

    @property
    def insists(self) -> bool:
        """Whether the planes go together, whatever the data."""
        return self.job.planes == "together"

    def forms(self) -> list[Form]:
        """Those that the job allows, other than planes apart; the closest to a volume first."""
        header = self.header
        if self.job.planes == "apart" or header.depth == 1:
            return []
        forms: list[Form] = [form for form in (Form.CUBES, Form.SLICES) if form in self.model.stack_presets]
        flat: list[Form] = [form for form in forms if form is not Form.CUBES]
        if header.stack_axis == "t":  # cubes would carry what is in one frame only into the next
            return flat
        if self.insists:
            return forms if header.depth >= FEWEST_PLANES else flat or forms
        return forms if header.depth >= FEWEST_PLANES and header.aspect <= MOST_ASPECT else flat

    def slab_values(self, box: Box) -> np.ndarray:
        return measurable(self.image.read(box), self.header)

    def planes_in_words(self, survey: Survey) -> str:
        header = self.header
        if header.depth == 1:
            return ""
        words = WORDS[survey.form].format("frames" if header.stack_axis == "t" else "slices")
        if self.job.planes == "apart" or (self.insists and self.forms()):
            return words
        if not self.forms():
            return f"{words}, since {self._why_apart}"
        why = "since they do not help each other" if survey.form is Form.APART else "by a trial"
        return f"{words}, {why}"

    @property
    def _why_apart(self) -> str:
        if not self.model.stack_presets:
            return f"the model {self.job.model} works plane by plane"
        return f"the model {self.job.model} has only cubes, which do not suit this stack"

    def doubts(self) -> list[str]:
        refused = self.job.planes == "together" and self.header.depth > 1 and not self.forms()
        return super().doubts() + [f"its planes stay apart, since {self._why_apart}"] * refused

    def findings(self, survey: Survey) -> str:
        planes = self.planes_in_words(survey)
        return super().findings(survey) + f"\nPlanes: {planes}." * bool(planes)
