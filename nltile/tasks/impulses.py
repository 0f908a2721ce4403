"""Impulse noise, with or without blur."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nltile.engine.recipe import Reader
from nltile.images.image import Image
from nltile.job.common import Job
from nltile.kernels.medians import median
from nltile.models.protocol import Difficulty, Model
from nltile.noise import impulses, missing
from nltile.noise.channels import Family
from nltile.operators.blur import Blur
from nltile.operators.mask import Mask
from nltile.operators.protocol import Operator
from nltile.solve.problem import Observation, Problem, ending_at
from nltile.solve.sample import sampled
from nltile.solve.survey import Survey
from nltile.tasks.psf import family_psf, spread
from nltile.tiling.box import Box, Halo
from nltile.tiling.mirroring import extended

SHARP = np.ones((1, 1, 1))
# Fitted by benchmarks/fit/tasks.py, group "impulses".
UNBLURRED = Difficulty(start=15, end=6, steps=16, binary=True)
UNBLURRED_SCALE = 6.0  # of the absolute fidelity, without noise
BLURRED = Difficulty(start=25, end=4, steps=16, binary=True)
BLURRED_SCALE = 0.5
BLURRED_END_SIGMAS = 2.0
OUTLIER = 6.0  # an impulse is this far from its median, and further by
OUTLIER_SPREADS = 3.0  # this many times the noise and its neighbours' distance from theirs


@dataclass(frozen=True)
class Impulses(Problem):
    psf: np.ndarray

    @property
    def blurred(self) -> bool:
        return self.psf[0].size > 1

    @property
    def reach(self) -> Halo:
        return Halo.flat(round(10 * spread(self.psf)) + 16)

    @property
    def absolute_scale(self) -> float:
        return max(self.sigma, BLURRED_SCALE) if self.blurred else UNBLURRED_SCALE + self.sigma

    def difficulty(self) -> Difficulty:
        if self.blurred:
            return ending_at(BLURRED, max(BLURRED.end, BLURRED_END_SIGMAS * self.sigma))
        return ending_at(UNBLURRED, max(UNBLURRED.end, self.sigma))

    def operator(self, box: Box, family: Family, known: np.ndarray) -> Operator:
        return Blur(box, family_psf(self.psf, family)) if self.blurred else Mask(box, known)

    def observe(self, read: Reader, box: Box, family: Family) -> Observation:
        """Evident impulses are left out, and the fidelity copes with the rest."""
        plain = super().observe(read, box, family)
        learnt = self.survey.learnt
        size = int(learnt["median"])
        if learnt["salted"]:
            extreme = _extreme(read("input", box)[family.channels], self.survey)
            # The wider window keeps dense salt from passing for a white area.
            evident = extreme & (plain.data != median(plain.data, size + 2))
            size = 3  # no impulses are left for the guide's median to remove
        else:
            distance = np.abs(plain.data - median(plain.data, size))
            limit = OUTLIER + OUTLIER_SPREADS * self.sigma + OUTLIER_SPREADS * median(distance, 5)
            evident = distance >= limit
        known = plain.known & ~evident
        data = missing.filled(plain.data, ~known)
        operator = self.operator(box, family, known)
        blur = partial(_same_size, operator, box)
        guide = impulses.iterated_median(data, blur, size, int(learnt["iterations"]))
        return Observation(operator, data, known, lambda textured: extended(guide, box, operator.domain))


def _extreme(pixels: np.ndarray, survey: Survey) -> np.ndarray:
    return (pixels <= survey.low) | (pixels >= survey.high)


def _same_size(operator: Operator, box: Box, image: np.ndarray) -> np.ndarray:
    return operator.forward(extended(image, box, operator.domain)) if isinstance(operator, Blur) else image


def survey_impulses(image: Image, job: Job, model: Model, psf: np.ndarray) -> Survey:
    """All but the range is measured after a median filter. There is no other noise unless σ is given."""
    windows = sampled(image)
    job = job if job.noise_model else job.but(sigma=job.sigma or 0)
    raw = Survey.of(windows, job)
    centre = np.reshape(raw.centre, (-1, 1, 1))
    centred = [np.nan_to_num(window - centre).astype(np.float32) for window in windows]
    share = impulses.impulse_share(centred)
    size = impulses.median_size(share)
    medians = [median(window, size) for window in centred]
    crops = [window[:, :128, :128] for window in centred[:: -(-len(windows) // 4)]]
    box = Box.of(crops[0].shape)
    blur = partial(_same_size, Blur(box, psf), box)
    iterations = impulses.best_iterations(crops, blur, size) if psf[0].size > 1 else 1
    # Salt and pepper: most of the pixels that stand out from their median have an extreme value.
    salt = [
        np.mean(_extreme(window, raw) & (values != middle))
        for window, values, middle in zip(windows, centred, medians, strict=True)
    ]
    learnt = {"median": size, "iterations": iterations, "salted": float(np.mean(salt) > share / 2)}
    survey = Survey.of([middle + centre for middle in medians], job, model)
    return replace(survey, low=raw.low, high=raw.high, learnt=learnt)
