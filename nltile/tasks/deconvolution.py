"""Deblurring with a PSF along z, y and x."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from nltile.engine.recipe import Reader
from nltile.models.protocol import Difficulty
from nltile.noise.channels import Family
from nltile.operators.fidelity import Fidelity
from nltile.operators.mask import Mask
from nltile.operators.photons import Photons, Roots
from nltile.operators.richardson_lucy import ByChannel, RichardsonLucy
from nltile.operators.volume_blur import RIM, VolumeBlur, margins
from nltile.solve.light import photons_of
from nltile.solve.problem import Observation, Problem, ending_at
from nltile.solve.units import completed
from nltile.tasks.psf import spreads
from nltile.tiling.box import Box, Halo
from nltile.tiling.mirroring import extended

# Fitted by benchmarks/fit/stacks.py.
USUAL = Difficulty(start=90, end=2.8, steps=10, weight=0.25, memory=0.25, pace=1.8)
USUAL_SIGMA, USUAL_GAIN = 2.5, 0.08  # the noise for which that holds, and the share of it that the PSF passes
POWER = 0.3  # of σ, by which the last level grows
NARROW = 0.4  # the power of that share by which the weight grows, and the last level falls
START_SIGMAS = 25.0
HIGHEST_START = 160.0  # beyond it a model takes the noise that the data step has brought up for structure
DROWNED = 16.0  # the σ at which the weight has doubled

REACH = 3  # RMS widths of the PSF
FURTHEST = 24  # voxels. A tile's margin takes the light from further off, as it does at the stack's faces.
DOMAIN_BYTES, GRID_BYTES = 24, 56  # of a voxel in each
SMALL_TILE = 192  # along each axis, with its halo
LEAST_SPREAD = 8  # voxels, over which the light is balanced
LEAST_SIGMA = 0.25  # no PSF is exact enough to trust the data further than rounding to 8 bits


@dataclass(frozen=True)
class Deconvolving(Problem):
    """The model sees the data's box and a rim. The blur, and the rest of its margin, are the fidelity's."""

    psf: np.ndarray  # (channel, z, y, x)

    @property
    def reach(self) -> Halo:
        return Halo(*(min(round(REACH * width), FURTHEST) for width in spreads(self.psf)))

    @property
    def margin(self) -> Halo:
        return Halo(2, 2, 2)  # for the shortfall

    @property
    def data_bytes(self) -> int:
        """Most arrays lie over the blur's grid, whose margins count most in a small tile."""
        sides = np.minimum((self.header.depth, *self.header.box.plane_shape), SMALL_TILE)
        return round(
            DOMAIN_BYTES * np.prod(1 + 2 * RIM / sides)
            + GRID_BYTES * np.prod(1 + margins(self.psf.shape[1:]) / sides)
        )

    @property
    def sigma(self) -> float:
        return max(super().sigma, LEAST_SIGMA)

    @property
    def weight_factor(self) -> float:
        return self.coarse_noise

    def difficulty(self) -> Difficulty:
        narrow = max(float(np.linalg.norm(self.psf)) / len(self.psf) ** 0.5 / USUAL_GAIN, 1) ** NARROW
        usual = replace(USUAL, weight=USUAL.weight * narrow * (1 + (self.sigma / DROWNED) ** 4))
        end = USUAL.end * (self.sigma / USUAL_SIGMA) ** POWER / narrow
        return ending_at(usual, end, min(START_SIGMAS * self.sigma, HIGHEST_START))

    def observe_volume(self, read: Reader, box: Box, family: Family) -> Observation:
        data, known = completed(self.recorded(read("input", box), family.channels))
        for own, channel in zip(data, family.channels, strict=True):
            own += self.shortfall(own, channel)
        domain = box.grown(Halo(RIM, RIM, RIM))
        data = extended(data, box, domain)
        known = np.pad(known, [(0, 0), *[(RIM, RIM)] * 3])
        return Observation(Mask(domain, known), data, known, lambda textured: data)

    def recorded(self, pixels: np.ndarray, channels: list[int]) -> np.ndarray:
        """Working values, with NaN for padding too: its edge was never blurred, and would ring."""
        values = self.units.working(pixels, channels)
        for own, channel in zip(values, channels, strict=True):
            if f"offset {channel}" in self.survey.learnt:
                own[pixels[channel] == 0] = np.nan
        return values

    def floor(self, channel: int) -> float:
        """In working units."""
        floor = self.survey.learnt.get(f"floor {channel}", -np.inf)
        return max(
            (floor - self.units.centre[channel]) / self.units.scale[channel], self.photons(channel).lowest
        )

    def shortfall(self, data: np.ndarray, channel: int) -> np.ndarray | np.float32:
        """How far the data lie under the floor outside the sample. It is added, and taken off last."""
        floor = self.floor(channel)
        # Closing passes over the noise's dips, and keeps a dark part's edges.
        return np.maximum(floor - ndimage.grey_closing(data, 3), 0) if data.min() < floor else np.float32(0)

    def photons(self, channel: int) -> Photons:
        darkest, brightest = (self.survey.learnt[f"{name} {channel}"] for name in ("darkest", "brightest"))
        return photons_of(self.survey.noise.curves[channel], self.units.scale[channel], darkest, brightest)

    def equaliser(self, observation: Observation, family: Family) -> Roots:
        return Roots([self.photons(channel) for channel in family.channels])

    def fidelity(self, observation: Observation, family: Family, kind: str) -> Fidelity:
        box = observation.operator.domain.grown(Halo(-RIM, -RIM, -RIM))
        blurs = [VolumeBlur(box, psf) for psf in self.psf[family.channels if len(self.psf) > 1 else [0]]]
        steps = []
        for n, channel in enumerate(family.channels):
            blur, data, known = blurs[n % len(blurs)], observation.data[n], observation.known[n]
            steps.append(
                RichardsonLucy(blur, data, known, self.photons(channel), self.sigma, self.floor(channel))
            )
        return ByChannel(steps)

    def settled(self, result: np.ndarray, fidelity: Fidelity, box: Box) -> np.ndarray:
        assert isinstance(fidelity, ByChannel)
        stack = self.header.grid(1).volumes(box)
        radii = [max(width, LEAST_SPREAD) for width in self.reach]
        parts = [own.settled(z, stack, radii) for own, z in zip(fidelity.channels, result, strict=True)]
        return extended(np.stack(parts), box, fidelity.channels[0].blur.domain)

    def finish(self, read: Reader, values: np.ndarray, box: Box) -> np.ndarray:
        given = read("input", box)
        data, known = completed(self.recorded(given, list(range(len(values)))))
        for channel, own in enumerate(values):
            own -= self.shortfall(data[channel], channel)
        pixels = super().finish(read, values, box)
        for channel, own in enumerate(pixels[: len(values)]):
            if self.survey.learnt.get(f"floor {channel}", -1) >= 0:
                np.maximum(own, 0, out=own)  # against rounding
            np.copyto(own, given[channel], where=~known[channel])
        return pixels
