"""Impulse noise, with or without blur."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nltile.engine.recipe import Reader
from nltile.images.image import Image
from nltile.job.common import Job
from nltile.models.protocol import Difficulty, Model
from nltile.noise import impulses, missing
from nltile.noise.channels import Family
from nltile.operators.blur import Blur
from nltile.operators.mask import Mask
from nltile.operators.protocol import Operator
from nltile.solve.problem import Observation, Problem
from nltile.solve.survey import Survey, sampled
from nltile.tasks.psf import spread
from nltile.tiling.box import Box
from nltile.tiling.mirroring import extended

SHARP = np.ones((1, 1, 1))


@dataclass(frozen=True)
class Impulses(Problem):
    psf: np.ndarray

    @property
    def blurred(self) -> bool:
        return self.psf[0].size > 1

    @property
    def reach(self) -> int:
        return round(10 * spread(self.psf)) + 16

    @property
    def absolute_scale(self) -> float:
        if self.blurred:
            return max(self.sigma, 0.5)
        return 6.0 + self.sigma

    def difficulty(self) -> Difficulty:
        end = max((4 if self.blurred else 6), 2 * self.sigma if self.blurred else self.sigma)
        return Difficulty(max((25 if self.blurred else 15), 2 * end), end, 16, binary=True)

    def operator(self, box: Box, family: Family, known: np.ndarray) -> Operator:
        if not self.blurred:
            return Mask(box, known)
        return Blur(box, self.psf[family.channels] if len(self.psf) > 1 else self.psf)

    def observe(self, read: Reader, box: Box, family: Family) -> Observation:
        """Evident impulses are left out, and the fidelity copes with the rest."""
        plain, learnt = super().observe(read, box, family), self.survey.learnt
        pixels, size = read("input", box)[family.channels], int(learnt["median"])
        known = plain.known
        if learnt["salted"]:
            extreme = (pixels <= self.survey.low) | (pixels >= self.survey.high)
            known = known & ~(extreme & (plain.data != impulses.median(plain.data, size + 2)))
        else:
            distance = np.abs(plain.data - impulses.median(plain.data, size))
            known = known & (distance < 6 + 3 * self.sigma + 3 * impulses.median(distance, 5))
        data, operator = missing.filled(plain.data, ~known), self.operator(box, family, known)
        size = 3 if learnt["salted"] else size
        guide = impulses.iterated_median(
            data, partial(_same_size, operator, box), size, int(learnt["iterations"])
        )
        return Observation(operator, data, known, lambda textured: extended(guide, box, operator.domain))


def _same_size(operator: Operator, box: Box, image: np.ndarray) -> np.ndarray:
    return operator.forward(extended(image, box, operator.domain)) if isinstance(operator, Blur) else image


def survey_impulses(image: Image, job: Job, model: Model, psf: np.ndarray) -> Survey:
    """All but the range is measured after a median filter. There is no other noise unless σ is given."""
    windows = sampled(image)
    job = job if job.noise_model else job.but(sigma=job.sigma or 0)
    raw, share = Survey.of(windows, job), impulses.impulse_share(windows)
    size = impulses.median_size(share)
    survey = Survey.of([impulses.median(np.nan_to_num(window), size) for window in windows], job, model)
    crops = [
        np.nan_to_num(window[:, :128, :128]).astype(np.float32)
        for window in windows[:: -(-len(windows) // 4)]
    ]
    box = Box.of(crops[0].shape)
    iterations = impulses.best_iterations(crops, partial(_same_size, Blur(box, psf), box), size)
    # Salt and pepper: most of the pixels that stand out from their median have an extreme value.
    extreme = [
        ((w <= raw.low) | (w >= raw.high)) & (w != impulses.median(np.nan_to_num(w), size)) for w in windows
    ]
    salted = np.mean([flags.mean() for flags in extreme]) > share / 2
    learnt = {"median": size, "iterations": iterations if psf[0].size > 1 else 1, "salted": float(salted)}
    return replace(survey, low=raw.low, high=raw.high, learnt=learnt)
