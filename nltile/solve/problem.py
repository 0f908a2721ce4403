"""A task's side of an inversion: which data a tile has, and through which operator."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from nltile.engine.recipe import Reader, Reduction
from nltile.images.header import Header
from nltile.models.protocol import Difficulty, Form
from nltile.noise.channels import Family
from nltile.noise.equalising import Equaliser, Evener
from nltile.operators.convolution import Convolution
from nltile.operators.fidelity import Absolute, Fidelity, Squared
from nltile.operators.mask import Mask
from nltile.operators.protocol import Operator
from nltile.solve.stacking import StackedFidelity, StackedOperator, slab_reader
from nltile.solve.survey import Survey
from nltile.solve.units import Units, completed
from nltile.tiling.box import Box, Halo

# Problems work in units in which an image's detail is this large, as it is for a typical 8-bit photograph.
# So their levels read as grey levels, and follow each image's own contrast.
DETAIL = 25.0
# Fitted by benchmarks/fit/tasks.py, group "shared".
LINGERING = 0.35  # the share of the noise in the last level; near 1, the last data step would put it back
FALL = 2.0  # the first level is at least this many times the last
COARSE = 0.5  # operators let frequencies up to this through, and correlated noise is strongest there
UNEVEN = 1.6  # evened noise still has outliers, which a model would grow into stripes
LEAST_DENSITY = 0.6  # of the noise's mean power: no frequency of the data is trusted further
LEAST_SCALE = 1.0  # of the absolute fidelity


def ending_at(usual: Difficulty, end: float, least_start: float = 0.0) -> Difficulty:
    return replace(usual, start=max(usual.start, least_start, FALL * end), end=end)


def with_noise(noiseless: Difficulty, sigma: float, start_sigmas: float = 0.0) -> Difficulty:
    return ending_at(noiseless, float(np.hypot(noiseless.end, LINGERING * sigma)), start_sigmas * sigma)


def repeated(read: Reader, box: Box, zoom: int) -> np.ndarray:
    """The input over a box of a grid `zoom` times finer."""
    coarse = box.shrunk(zoom)
    return box.cut(read("input", coarse).repeat(zoom, axis=-2).repeat(zoom, axis=-1), coarse.scaled(zoom))


@dataclass(frozen=True)
class Observation:
    operator: Operator | StackedOperator
    data: np.ndarray  # with stand-ins where unknown
    known: np.ndarray
    guess: Callable[[bool], np.ndarray]  # see Data.guess
    planes: Sequence["Observation"] = ()  # of a stack whose operator acts within each


@dataclass(frozen=True)
class Problem(ABC):
    """The defaults suit data that are an image on a grid `zoom` times coarser than the result's."""

    header: Header  # of the input
    survey: Survey

    zoom = 1
    convolves: ClassVar[bool] = False  # the operator is a `Convolution`, whose data step works in frequency

    @property
    def reach(self) -> Halo:
        """The halo that the operator needs, beyond the model's."""
        return Halo()

    @property
    def margin(self) -> Halo:
        """How far beyond a pixel `finish` reads."""
        return Halo()

    @property
    def padding(self) -> int:
        """How far the operator's domain may reach beyond the box that it is built for."""
        return 0

    @property
    def data_bytes(self) -> int:
        """What the data and their step hold, per channel and pixel of the result."""
        return 72

    @property
    def families(self) -> list[Family]:
        return self.survey.families

    @property
    def units(self) -> Units:
        """Channels are scaled to equal noise."""
        scale = [self.survey.detail / DETAIL * ratio for ratio in self.survey.noise.ratios]
        return Units(self.header, self.survey.centre, scale)

    @property
    def sigma(self) -> float:
        return max(self.survey.sigma) * DETAIL / self.survey.detail

    @property
    def whitens(self) -> bool:
        """Whether the data step allows for the noise's spectrum. Format 1 keeps the results that it gave."""
        noise = self.survey.noise
        return self.convolves and noise.format > 1 and not all(part.white for part in noise.spectra)

    @property
    def coarse_noise(self) -> float:
        """The noise's power at the frequencies that operators let through, over σ²; at least 1."""
        return max([1.0, *(part.band(0.0, COARSE) for part in self.survey.noise.spectra)])

    @property
    def weight_factor(self) -> float:
        """A factor on the model's weight, for noise that is worse than a white one of the same σ."""
        uneven = UNEVEN if any(curve.varies for curve in self.survey.noise.curves) else 1.0
        return (1.0 if self.whitens else self.coarse_noise) * uneven

    @property
    def absolute_scale(self) -> float:
        return max(self.sigma, LEAST_SCALE)

    @abstractmethod
    def difficulty(self) -> Difficulty: ...

    def reductions(self) -> list[Reduction]:
        """What must be known of the whole image before the first round."""
        return []

    def operator(self, box: Box, family: Family, known: np.ndarray) -> Operator:
        return Mask(box, known)

    def observe(self, read: Reader, box: Box, family: Family) -> Observation:
        """The data that bear on a box of the result."""
        box = box.shrunk(self.zoom)
        data, known = completed(self.units.working(read("input", box), family.channels))
        operator = self.operator(box, family, known)
        return Observation(operator, data, known, partial(self.first_guess, operator, data, box))

    def observe_volume(self, read: Reader, box: Box, family: Family) -> Observation:
        """The same for a model that sees the planes together."""
        planes = [self.observe(slab_reader(read, box, z), box.at(0), family) for z in box.planes]
        domain = planes[0].operator.domain.at(box.front, box.shape[0])
        return Observation(
            StackedOperator([plane.operator.forward for plane in planes], domain),
            np.stack([plane.data for plane in planes], axis=1),
            np.stack([plane.known for plane in planes], axis=1),
            lambda textured: np.stack([plane.guess(textured) for plane in planes], axis=1),
            planes,
        )

    def first_guess(self, operator: Operator, data: np.ndarray, box: Box, textured: bool) -> np.ndarray:
        return operator.first_guess(data)

    def equaliser(self, observation: Observation, family: Family) -> Evener | None:
        """None where the noise is even already."""
        sources = [channel % len(self.survey.sigma) for channel in family.channels]  # a mosaic has one
        curves = [self.survey.noise.curves[channel] for channel in sources]
        if not any(curve.varies for curve in curves):
            return None
        units = [self.units.scale[channel] for channel in sources]
        return Equaliser.around(observation.guess(False), curves, units, self.zoom)

    def fidelity(self, observation: Observation, family: Family, kind: str) -> Fidelity:
        operator = observation.operator
        if isinstance(operator, StackedOperator):
            return StackedFidelity([self.fidelity(plane, family, kind) for plane in observation.planes])
        if kind == "absolute":
            return Absolute(operator, observation.data, observation.known, self.absolute_scale)
        if not (self.whitens and isinstance(operator, Convolution)):
            return Squared(operator, observation.data, operator.solver(observation.known), self.sigma)
        basis = np.array(family.basis) if len(operator.taps) == 1 else np.eye(len(family.channels))

        def noise(down: np.ndarray, across: np.ndarray) -> np.ndarray:
            return np.hypot(self.survey.noise.densities(family.channels, basis, down, across), LEAST_DENSITY)

        solve = operator.whitened_solver(observation.known, basis, noise)
        return Squared(operator, observation.data, solve, self.sigma)

    def answer(self, observation: Observation, box: Box) -> np.ndarray | None:
        """The result over a box, if the data give it away: a constant tile stays constant."""
        corner = observation.data[:, *[slice(1)] * (observation.data.ndim - 1)]
        return corner if (observation.data == corner).all() else None

    def settled(self, result: np.ndarray, fidelity: Fidelity, box: Box) -> np.ndarray:
        """A last word on a model's result over a box."""
        return result

    def share(self, core: Box, box: Box) -> tuple[Any, ...]:
        """The index of a core's own data among those of a box. Each datum belongs to one core."""
        own = Box.plane(*(-(-edge // self.zoom) for edge in (core.top, core.left, core.bottom, core.right)))
        if self.survey.form is Form.APART:
            return own.in_plane(box.shrunk(self.zoom))
        return core.within(box)

    def finish(self, read: Reader, values: np.ndarray, box: Box) -> np.ndarray:
        """The output's pixels. Alpha and missing pixels pass through."""
        pixels = repeated(read, box, self.zoom).astype(self.header.dtype, copy=False)
        for channel, plane in enumerate(values):
            self.units.put(pixels, channel, plane, ~np.isnan(self.units.working(pixels, [channel])[0]))
        return pixels


@dataclass(frozen=True)
class Reconstruction(Problem):
    """The data are not an image. The result is float32, and no brightness can be taken out beforehand."""

    @property
    def units(self) -> Units:
        header = replace(self.header, dtype="float32", nodata=None)
        return Units(header, [0.0] * len(self.survey.centre), super().units.scale)

    def answer(self, observation: Observation, box: Box) -> np.ndarray | None:
        return None

    def equaliser(self, observation: Observation, family: Family) -> Evener | None:
        return None

    def finish(self, read: Reader, values: np.ndarray, box: Box) -> np.ndarray:
        return values * np.reshape(self.units.scale, (-1, 1, 1)).astype(np.float32)
