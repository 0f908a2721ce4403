"""Inpainting."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.ndimage import distance_transform_edt

from nltile.engine.recipe import Reader, Recipe, Reduction
from nltile.errors import InputError
from nltile.graph.rim import filled_from_rim
from nltile.images.header import Header
from nltile.images.sampling import sample_boxes
from nltile.job.tasks import InpaintJob
from nltile.models.protocol import Difficulty
from nltile.noise.channels import Family
from nltile.operators.mask import Mask
from nltile.solve.overview import Overview
from nltile.solve.problem import Observation, Problem, with_noise
from nltile.solve.sample import measurable
from nltile.solve.survey import Survey
from nltile.tasks.task import Task
from nltile.tiling.box import Box

# Fitted by benchmarks/fit/tasks.py, group "inpaint".
NOISELESS = Difficulty(start=50, end=4, steps=32, weight=0.7, memory=0.6, gaps=True)
RIM_H = 5.0  # how far apart patches may be that fill a hole from its rim


@dataclass(frozen=True)
class Holes:
    """Where a mask is not zero, or else where the image lacks a value; widened by a disc."""

    image: Header
    mask: Header | None
    grow: int
    by_channel: bool
    lossy: bool  # JPEG rings around every stroke

    def __call__(self, read: Reader, box: Box) -> np.ndarray:
        wider = box.grown(self.grow) & self.image.box
        if self.mask is None:
            pixels = read("input", wider)[: self.image.colours]
            holes = ~np.isfinite(pixels) | self.image.is_nodata(pixels)
        else:
            painted = read("mask", wider) > 127 if self.lossy else read("mask", wider) != 0
            holes = painted[: self.mask.colours] & (painted[-1] if self.mask.alpha else True)
        holes = holes if self.by_channel else np.any(holes, axis=0)[None]
        if self.grow:
            holes = np.stack([distance_transform_edt(~h) <= self.grow if h.any() else h for h in holes])
        return holes[box.in_plane(wider)]


@dataclass(frozen=True)
class Inpainting(Problem):
    holes: Holes

    @property
    def reach(self) -> int:
        return 16

    @property
    def overview(self) -> Overview:
        return Overview(self.with_holes, self.header.box, self.header.colours)

    def reductions(self) -> list[Reduction]:
        return self.overview.reductions()

    def with_holes(self, read: Reader, box: Box) -> np.ndarray:
        values = self.units.working(read("input", box), list(range(self.header.colours)))
        return np.where(self.holes(read, box), np.float32(np.nan), values)

    def difficulty(self) -> Difficulty:
        return with_noise(NOISELESS, self.sigma)

    def observe(self, read: Reader, box: Box, family: Family) -> Observation:
        data, known = self.overview.filled(read, box, family.channels)
        from_rim = partial(filled_from_rim, data, np.any(~known, axis=0), RIM_H)
        return Observation(Mask(box, known), data, known, lambda textured: from_rim() if textured else data)

    def answer(self, observation: Observation, box: Box) -> np.ndarray | None:
        if self.sigma == 0 and observation.known.all():
            return observation.data[box.in_plane(observation.operator.domain)]
        return super().answer(observation, box)

    def finish(self, read: Reader, values: np.ndarray, box: Box) -> np.ndarray:
        pixels = read("input", box).copy()
        missing = np.isnan(self.with_holes(read, box))
        for channel, plane in enumerate(values):
            self.units.put(pixels, channel, plane, missing[channel] | (self.sigma > 0))
        return pixels


class Inpaint(Task):
    job: InpaintJob

    def check(self) -> None:
        image = self.header
        if "mask" not in self.images:
            if not image.may_lack_pixels:
                raise InputError(
                    "inpaint needs a mask that is not zero where pixels are missing, "
                    "since this image can hold no NaN and has no nodata value."
                )
            self.holes = Holes(image, None, self.job.grow, by_channel=True, lossy=False)
            return
        mask = self.images["mask"].header
        found = self.images["mask"].found
        if mask.box.plane_shape != image.box.plane_shape or mask.planes not in (1, image.planes):
            raise InputError(f"The mask is {mask}, which does not fit the image's {image}.")
        # A picture is one mask, painted in any colour; an array with the image's channels has one for each.
        painted = mask.rgb and found.order is not None
        by_channel = mask.colours == image.colours and not painted
        self.holes = Holes(image, mask, self.job.grow, by_channel, found.lossy)

    def noise_sample(self) -> list[np.ndarray]:
        windows = [self._known(box) for box in sample_boxes(self.image)]
        if not all(np.isnan(window).all() for window in windows):
            return windows
        grid = self.header.grid(1024)
        for n in range(len(grid)):
            if not np.isnan(window := self._known(grid[n].core)).all():
                return [window]
        if self.holes.mask is None:
            raise InputError(f"Every pixel of {self.image.name} is missing, so there is nothing to go by.")
        raise InputError("The mask hides every pixel; it must be zero where the image is good.")

    def doubts(self) -> list[str]:
        doubts = super().doubts()
        if self.holes.mask is None and not any(self.holes_in(box).any() for box in sample_boxes(self.image)):
            doubts.append("there is no mask, and a sample of the image has no NaN or nodata to fill")
        return doubts

    def recipe(self, survey: Survey) -> Recipe:
        return self.inversion(Inpainting(self.header, survey, self.holes))

    def holes_in(self, box: Box) -> np.ndarray:
        return np.asarray(self.holes(self.reader(box.front), box.at(0)).any(axis=0))

    def _known(self, box: Box) -> np.ndarray:
        holes = self.holes(self.reader(box.front), box.at(0))
        return np.where(holes, np.nan, measurable(self.image.plane(box), self.header))
