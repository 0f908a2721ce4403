"""Demosaicing."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nltile.engine.recipe import Reader, Recipe
from nltile.errors import InputError
from nltile.job.options import listed
from nltile.job.tasks import PATTERNS, DemosaicJob
from nltile.models.protocol import Difficulty
from nltile.noise.channels import Family
from nltile.operators.balance import colour_gains
from nltile.operators.bayer import Bayer, colours_of, over
from nltile.solve.problem import Observation, Problem, with_noise
from nltile.solve.sample import sample, sampled
from nltile.solve.survey import Survey
from nltile.solve.units import completed
from nltile.tasks.task import Task
from nltile.tiling.box import Box

COLOURS = ("red", "green", "blue")
OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
# Fitted by benchmarks/fit/tasks.py, group "demosaic".
NOISELESS = Difficulty(start=7, end=1, steps=8, weight=0.55, memory=0.9, pace=0.1, gaps=True)
START_SIGMAS = 2.0


@dataclass(frozen=True)
class Demosaicing(Problem):
    """The model sees the balanced image. A datum is its colour's value, times a gain, plus an offset."""

    pattern: str
    black: np.ndarray  # by position in the cell

    @property
    def families(self) -> list[Family]:
        return [Family([0, 1, 2], OPPONENT.tolist())]

    @property
    def gains(self) -> list[float]:
        return [self.survey.learnt.get(colour, 1.0) for colour in COLOURS]  # older surveys have none

    @property
    def offsets(self) -> np.ndarray:
        """By colour. The darkest value stays put, so the noise's curve still suits the balanced values."""
        return (1 - np.array(self.gains)) * (self.survey.low - self.survey.centre[0]) / self.units.scale[0]

    def difficulty(self) -> Difficulty:
        # The first guess hands the weakest colour's noise on to the others.
        return with_noise(NOISELESS, self.sigma, START_SIGMAS / min(self.gains))

    def observe(self, read: Reader, box: Box, family: Family) -> Observation:
        operator = Bayer(box, self.pattern, self.gains)
        uneven = (self.black - self.black.mean()) / self.units.scale[0]
        offsets = over(box, (self.offsets[colours_of(self.pattern)] + uneven).astype(np.float32))
        balanced, known = completed((self.units.working(read("input", box), [0]) - offsets) / operator.gain)
        data = balanced * operator.gain
        return Observation(operator, data, known, partial(self.first_guess, operator, data, box))

    def answer(self, observation: Observation, box: Box) -> np.ndarray | None:
        """A tile of one colour keeps it."""
        operator = observation.operator
        assert isinstance(operator, Bayer)
        colours = [observation.data[0][seen > 0] for seen in operator.seen]
        if any(np.ptp(values) for values in colours):
            return None
        return np.divide([values[0] for values in colours], self.gains).reshape(3, 1, 1)

    def finish(self, read: Reader, values: np.ndarray, box: Box) -> np.ndarray:
        offsets = (self.offsets - self.black.mean() / self.units.scale[0]).tolist()
        planes = (
            plane * gain + offset for plane, gain, offset in zip(values, self.gains, offsets, strict=True)
        )
        return np.concatenate([Problem.finish(self, read, plane[None], box) for plane in planes])


class Demosaic(Task):
    job: DemosaicJob
    input_is_image = False

    def check(self) -> None:
        name = self.image.name
        if (channels := self.header.channels) > 1:
            raise InputError(f"{name} has {channels} channels, but a Bayer mosaic has one.")
        if min(self.header.box.plane_shape) < 2:
            raise InputError(f"{name} is smaller than one 2 × 2 cell of the pattern.")
        mosaic = self.header.mosaic
        self.stated = "".join(mosaic.get("pattern", ()))
        if mosaic and self.stated not in PATTERNS:
            raise InputError(
                f"{name} has a colour filter that is not a Bayer pattern, so it cannot be demosaiced."
            )
        self.pattern = self.job.pattern or self.stated
        if not self.pattern:
            raise InputError(f"{name} does not state its Bayer pattern; give --pattern {listed(PATTERNS)}.")
        self.black = np.ravel(mosaic.get("black", [0] * 4))
        if mosaic:
            self.notes["colours"] = "linear camera RGB, less the black level and without white balance"
        self.header = replace(self.header, sizes=self.header.sizes | {"c": 3}, rgb=True, mosaic={})

    def mosaic_doubts(self) -> list[str]:
        overruled = self.stated not in ("", self.pattern)
        return [f"it states the pattern {self.stated}, but {self.pattern} is used as given"] * overruled

    def noise_sample(self) -> list[np.ndarray]:
        # Each position in the cell is an image of its own; between them, colour would look like noise.
        return [window[:, y::2, x::2] for window in sampled(self.image) for y in (0, 1) for x in (0, 1)]

    def survey(self) -> Survey:
        windows = [window[0, box.top % 2 :, box.left % 2 :] for box, window in sample(self.image).items()]
        gains = colour_gains(windows, self.pattern)
        return replace(super().survey(), learnt=dict(zip(COLOURS, gains, strict=True)))

    def recipe(self, survey: Survey) -> Recipe:
        return self.inversion(Demosaicing(self.image.header, survey, self.pattern, self.black))

    def window(self, survey: Survey) -> tuple[float, float]:
        black = float(self.black.mean())
        return survey.low - black, survey.high - black
