"""Deblurring with a PSF along z, y and x."""

from dataclasses import dataclass

import numpy as np

from nltile.engine.recipe import Reader
from nltile.models.protocol import Difficulty
from nltile.noise.channels import Family
from nltile.noise.photons import Evening, Photons
from nltile.operators.fidelity import Fidelity
from nltile.operators.richardson_lucy import ByChannel, RichardsonLucy
from nltile.operators.volume_blur import VolumeBlur
from nltile.solve.problem import Observation, Problem, ending_at
from nltile.solve.sample import block_means
from nltile.solve.survey import Survey
from nltile.tiling.box import Box, Halo

# Fitted by benchmarks/fit/stacks.py.
AT_KNEE = Difficulty(start=60, end=3, steps=8, weight=0.3, memory=0.25, pace=1.8)
KNEE = 2.5  # the σ at which the last level is that one
POWER = 0.3  # of σ, by which it grows
START_SIGMAS = 7.0

LEAST_SIGMA = 0.25  # no PSF is exact enough to trust the data further than rounding to 8 bits
DARK_SHARE, DARK_RANGE = (
    0.1,
    0.05,
)  # a background: this share of the blocks in the darkest so much of the range
NEGATIVE = 0.75  # a block this many σ under zero is not noise: six of its own deviations


@dataclass(frozen=True)
class Deconvolving(Problem):
    """The model sees the data's own box. The blur, and the margin that it needs, are the fidelity's."""

    psf: np.ndarray  # (channel, z, y, x)

    @property
    def reaches(self) -> Halo:
        return Halo(*(n // 2 for n in self.psf.shape[1:]))

    @property
    def sigma(self) -> float:
        return max(super().sigma, LEAST_SIGMA)

    @property
    def weight_factor(self) -> float:
        return self.coarse_noise

    def difficulty(self) -> Difficulty:
        return ending_at(AT_KNEE, AT_KNEE.end * (self.sigma / KNEE) ** POWER, START_SIGMAS * self.sigma)

    def observe_volume(self, read: Reader, box: Box, family: Family) -> Observation:
        return self.observe(read, box, family)

    def photons(self, channel: int) -> Photons:
        learnt = self.survey.learnt
        zero, background = (learnt.get(f"{name} {channel}", -np.inf) for name in ("zero", "background"))
        curve, unit = self.survey.noise.curves[channel], self.units.scale[channel]
        return Photons.of(curve, unit, learnt[f"brightest {channel}"], zero, max(zero, background))

    def equaliser(self, observation: Observation, family: Family) -> Evening:
        return Evening([self.photons(channel) for channel in family.channels])

    def fidelity(self, observation: Observation, family: Family, kind: str) -> Fidelity:
        shape = observation.data.shape[1:]
        blurs = [VolumeBlur(shape, psf) for psf in self.psf[family.channels if len(self.psf) > 1 else [0]]]
        parts = enumerate(zip(family.channels, observation.data, observation.known, strict=True))
        return ByChannel(
            [
                RichardsonLucy(blurs[n % len(blurs)], data, known, self.photons(channel), self.sigma)
                for n, (channel, data, known) in parts
            ]
        )


def light_levels(windows: list[np.ndarray], survey: Survey) -> dict[str, float]:
    """Of each channel, from means over blocks: how bright it gets, and how dark it can be."""
    learnt = {}
    means = np.concatenate([block_means(window).reshape(len(window), -1) for window in windows], axis=1)
    for channel, (own, curve) in enumerate(zip(means, survey.noise.curves, strict=True)):
        known = own[np.isfinite(own)] if np.isfinite(own).any() else [curve.centre]
        darkest, dark, brightest = np.quantile(known, [0, DARK_SHARE, 1]).tolist()
        learnt[f"brightest {channel}"] = brightest
        if darkest >= -NEGATIVE * curve.deviation(0):
            learnt[f"zero {channel}"] = 0.0
        if dark - darkest <= DARK_RANGE * (survey.high - darkest):
            learnt[f"background {channel}"] = darkest
    return learnt
