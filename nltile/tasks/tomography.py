"""Parallel-beam tomography. Every ray crosses the whole slice, so a slice is one tile."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from nltile.engine.recipe import Reader, Recipe
from nltile.errors import InputError
from nltile.images.header import Header
from nltile.images.image import Image
from nltile.images.opening import Source
from nltile.job.common import Job
from nltile.job.tasks import TomographyJob
from nltile.kernels.planes import bell, smoothed
from nltile.models.protocol import Difficulty, Sums
from nltile.noise.channels import Family
from nltile.noise.fitting import fit_noise
from nltile.noise.model import NoiseModel
from nltile.noise.sinogram import evened_photons, growth, inconsistency
from nltile.operators.radon import Radon
from nltile.solve.inversion import Inversion
from nltile.solve.planar import plane_reader
from nltile.solve.problem import LINGERING, Observation, Reconstruction, ending_at
from nltile.solve.sample import sample, sampled
from nltile.solve.survey import Survey
from nltile.solve.units import completed
from nltile.stripes.columns import evened
from nltile.tasks import scans
from nltile.tasks.angles import degrees
from nltile.tasks.detector import Detector, bridged
from nltile.tasks.task import Task
from nltile.tiling.box import Box, Halo
from nltile.tiling.frame import Frame

LARGEST_SLICE = 2048
CHANCE = 1.25  # a σ from the moments may be this many times too small by chance
OUTSHINES = 4  # times the flats; a beam drifts by less
CUT_OFF = 0.25  # of the longest line integrals
# Fitted by benchmarks/fit/tasks.py, group "tomography". The last level is for as many angles as columns.
NOISELESS = Difficulty(start=12, end=2, steps=12, weight=0.6, memory=0.35, pace=0.7)
MISMATCH = 1.5  # no projector matches a real ray; a noise of this σ in each of its pixels stands for that


def without_rings(lines: np.ndarray) -> np.ndarray:
    """A faulty detector pixel draws a stripe down the (channel, angle, detector) data, and so a ring."""
    return np.array([evened(channel, ink=np.inf) for channel in lines])  # no line in them was drawn


def of_lines(read: Reader, detector: Detector) -> Reader:
    """A reader whose input is line integrals."""
    return lambda name, box: detector.lines(read, box) if name == "input" else read(name, box)


@dataclass(frozen=True)
class Projections(Reconstruction):
    geometry: Callable[[], Radon]  # an operator that has been used is too large to travel with every task
    destripe: bool

    @property
    def reach(self) -> Halo:
        return Halo.flat(self.geometry().domain.bottom)

    @property
    def sigma(self) -> float:
        return float(np.hypot(super().sigma, MISMATCH * self.reach.x**0.5))

    @property
    def data_bytes(self) -> int:
        """A sinogram can be far larger than its slice."""
        radon = self.geometry()
        return super().data_bytes + (56 * self.header.box.area + radon.nbytes) // radon.domain.area

    def difficulty(self) -> Difficulty:
        angles = self.header.box.bottom
        noise = self.sigma * np.pi / (12 * angles) ** 0.5  # that filtered back-projection leaves
        streaks = NOISELESS.end * (self.reach.x / angles) ** 0.5
        return ending_at(NOISELESS, float(LINGERING * noise + streaks))

    def observe(self, read: Reader, box: Box, family: Family) -> Observation:
        lines = read("input", self.header.box)
        lines = without_rings(lines) if self.destripe else lines
        values = self.units.working(lines, family.channels)
        data, _ = completed(bridged(values))
        radon = self.geometry()
        return Observation(radon, data, ~np.isnan(values), lambda textured: radon.first_guess(data))

    def share(self, core: Box, box: Box) -> tuple[Any, ...]:
        return (...,)


@dataclass(frozen=True)
class Slices(Inversion):
    """A problem does not know its plane, and so its row of the flats; the reader applies them."""

    detector: Detector

    def restore(self, read: Reader, frame: Frame, number: int) -> tuple[np.ndarray, Sums]:
        return super().restore(of_lines(read, self.detector), frame, number)


def _square(by_axis: dict[str, Any]) -> dict[str, Any]:
    others = {axis: value for axis, value in by_axis.items() if axis != "y"}
    return others | {"y": by_axis["x"]} if "x" in by_axis else others


def _is_cut_off(lines: np.ndarray) -> bool:
    """Whether rays at an end of the detector mostly still meet the object."""
    lines = np.nan_to_num(lines)
    return bool(np.median(lines[..., [0, -1]].max(axis=-1)) > CUT_OFF * np.percentile(lines, 99) > 0)


class Tomography(Task):
    job: TomographyJob
    input_is_image = False
    likely_axes = "zyx"

    @staticmethod
    def with_defaults(job: Job) -> Job:
        assert isinstance(job, TomographyJob)
        return scans.with_own_parts(job)

    @staticmethod
    def source(job: Job, name: str, usual: Source, opened: Callable[[Source], Image]) -> Source:
        if name in scans.FIELDS:
            return scans.frames(name, usual, opened)
        return scans.projections(usual, opened) if "flats" in job.inputs else usual

    @property
    def order(self) -> str:
        return self.header.axes if "flats" in self.images else self.image.order

    def check(self) -> None:
        job = self.job
        given = self.image.header
        rows, detectors = given.box.plane_shape
        size = job.size or detectors
        if size > LARGEST_SLICE:
            raise InputError(f"A slice can be at most {LARGEST_SLICE} px wide, not {size}; bin the sinogram.")
        self.fields = {name: self.images[name].header for name in scans.FIELDS if name in self.images}
        scans.check_fields(self.images)
        usual = "auto" if self.fields else detectors // 2
        centre = usual if job.centre is None else job.centre
        self.centre = None if centre == "auto" else float(centre)  # None: the survey finds it
        if self.centre is not None and self.centre > (last := detectors - 1):
            raise InputError(
                f"The centre must lie on the detector, from 0 to {last}, not at {self.centre:g}."
            )
        self.angles = degrees(job.angles, rows)
        # The reader says that a Data Exchange file's angles are lost, but here they are used.
        warnings = tuple(text for text in self.image.found.warnings if "along theta" not in text)
        self.image.found = replace(self.image.found, warnings=warnings)
        self.geometry = partial(Radon, Box.plane(0, 0, size, size), self.angles, detectors)
        # Both of a slice's axes have the detector's pitch.
        scale = _square(given.scale)
        units = _square(given.units)
        self.header = Header(given.sizes | {"y": size, "x": size}, "float32", scale=scale, units=units)
        self.tile = max(size, 8)

    def noise_sample(self) -> list[np.ndarray]:
        detector = self._detector
        return [
            detector.attenuation(window[:, None], detector.levels(self._read, box))[:, 0]
            for box, window in sample(self.image).items()
        ]

    def survey(self) -> Survey:
        header = self.image.header
        detector = self._detector
        middle = detector.lines(self._read, header.box.at(header.planes // 2))[:, 0]
        lines = self.noise_sample()
        if self.fields and all(np.isnan(part).all() for part in (middle, *lines)):
            raise InputError("The flats and the projections must be brighter than the darks, but are not.")
        if self.fields and np.mean(middle < -np.log(OUTSHINES)) > 0.5:
            raise InputError(
                "The projections are far brighter than the flats, which must show the open beam."
            )
        centre = detector.centre(self._read, self.angles) if self.centre is None else self.centre
        lines = list(map(without_rings, lines)) if self.job.destripe else lines
        middle = bridged(without_rings(middle) if self.job.destripe else middle)
        noise = self.job.noise_model or self._noise(lines, middle).to_json()
        rough = self.geometry(centre).filtered_back_projection(np.nan_to_num(middle))
        guess = smoothed(rough, bell(3, 1)).astype(np.float64)
        survey = Survey.of([guess], self.job.but(sigma=None, noise="auto", noise_model=noise), self.model)
        learnt = {"flat": detector.open_beam, "centre": centre, "cut off": float(_is_cut_off(middle))}
        return replace(survey, learnt=learnt)

    def doubts(self) -> list[str]:
        doubts = super().doubts()
        if len(self.angles) > 2 and np.ptp(self.angles) <= 2 * np.pi + 1e-3:
            doubts.append(f"its angles span only {np.ptp(self.angles):.3g}°; they must not be in radians")
        return doubts

    def remarks(self, survey: Survey) -> list[str]:
        if not survey.learnt.get("cut off") or self.job.size:
            return []
        counts = "" if self.fields or self.job.transmission else " Counts need --flats or --transmission."
        return [
            f"The object seems wider than the detector; a --size that covers it avoids a bright rim.{counts}"
        ]

    def findings(self, survey: Survey) -> str:
        found = f"\nCentre of rotation: {survey.learnt['centre']:g}" if self.centre is None else ""
        angles = f"Angles: {len(self.angles):,}, from {self.angles[0]:g}° to {self.angles[-1]:g}°\n"
        return angles + super().findings(survey) + found

    def keeps_label(self, name: str) -> bool:
        return False

    def reader(self, plane: int) -> Reader:
        return plane_reader(of_lines(self._read, self._detector), plane)

    def recipe(self, survey: Survey) -> Recipe:
        header = self.image.header
        centre = survey.learnt["centre"] if self.centre is None else self.centre
        if self.centre is None:
            self.notes["centre"] = f"{centre:g}"
        problem = Projections(header, survey, partial(self.geometry, centre), self.job.destripe)
        detector = Detector(header, self.fields, survey.learnt["flat"])
        return Slices(**vars(self.inversion(problem)), detector=detector)

    def _read(self, name: str, box: Box) -> np.ndarray:
        return self.images[name].read(box)

    @cached_property
    def _detector(self) -> Detector:
        return Detector(self.image.header, self.fields, self._open_beam())

    def _noise(self, windows: list[np.ndarray], sinogram: np.ndarray) -> NoiseModel:
        """Blocks take the object's fine detail for noise, unless some are flat; its moments do not."""
        if self.job.sigma is not None:
            return fit_noise(windows, "gaussian", self.job.sigma)
        are_photons = bool(self.fields) or self.job.transmission
        noise = fit_noise(list(map(evened_photons, windows)) if are_photons else windows, "gaussian", None)
        curves = []
        for curve, lines in zip(noise.curves, sinogram, strict=True):
            overall, in_object = growth(lines) if are_photons else (1.0, 1.0)
            bound = inconsistency(lines, self.angles) / overall
            sigma = bound if 0 < CHANCE * bound < curve.sigma else curve.sigma
            curves.append(replace(curve, sigma=sigma * in_object))
        return replace(noise, curves=curves)

    def _open_beam(self) -> float:
        if self.fields or not self.job.transmission:
            return 0.0
        values = np.concatenate([window.ravel() for window in sampled(self.image)])
        brightest = float(np.nanpercentile(values, 99)) if np.isfinite(values).any() else 1.0
        return 1.0 if brightest < 2 else brightest
