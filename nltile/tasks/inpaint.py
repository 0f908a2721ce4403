"""Inpainting."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import ndimage

from nltile.engine.recipe import Reader, Recipe
from nltile.errors import InputError
from nltile.graph.rim import filled_from_rim
from nltile.images.header import Header
from nltile.images.image import Image
from nltile.images.opening import format_of
from nltile.images.sampling import sample_boxes
from nltile.job.job import Job, whole
from nltile.models.protocol import Difficulty
from nltile.noise.channels import Family
from nltile.operators import filling
from nltile.operators.mask import Mask
from nltile.solve.problem import LINGERING, Observation, Problem
from nltile.solve.survey import Survey, measurable
from nltile.solve.units import Units
from nltile.tasks.task import Task
from nltile.tiling.box import Box
from nltile.tiling.grid import Grid

WIDEST_GROWTH = 256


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
            holes = np.stack(
                [ndimage.distance_transform_edt(~h) <= self.grow if h.any() else h for h in holes]
            )
        return holes[box.in_plane(wider)]


@dataclass(frozen=True)
class HoleOverview:
    units: Units
    holes: Holes
    channels: int
    factor = filling.FACTOR
    halo = filling.HALO

    def observe(self, read: Reader, box: Box) -> np.ndarray:
        values = self.units.working(read("input", box), list(range(self.channels)))
        return np.where(self.holes(read, box), np.float32(np.nan), values)

    def shrink(self, image: np.ndarray) -> np.ndarray:
        return filling.overview(image)

    def fill(self, image: np.ndarray, coarse: np.ndarray) -> np.ndarray:
        return filling.smooth_fill(image, np.nan_to_num(coarse))


@dataclass(frozen=True)
class Inpainting(Problem):
    holes: Holes

    @property
    def reach(self) -> int:
        return 16

    @property
    def overview(self) -> HoleOverview:
        return HoleOverview(self.units, self.holes, self.header.colours)

    def difficulty(self) -> Difficulty:
        end = float(np.hypot(4, LINGERING * self.sigma))
        return Difficulty(max(50, 2 * self.sigma), end, 32, 0.7, memory=0.6, gaps=True)

    def observe(self, read: Reader, box: Box, family: Family) -> Observation:
        overview = self.overview
        coarse = box.grown(overview.halo).shrunk(overview.factor) & self.header.box.shrunk(overview.factor)
        wider = coarse.scaled(overview.factor) & self.header.box
        data = overview.observe(read, wider)[family.channels]
        known = (data == data)[box.in_plane(wider)]
        data = (data if known.all() else overview.fill(data, read("overview", coarse)[family.channels]))[
            box.in_plane(wider)
        ]
        return Observation(
            Mask(box, known),
            data,
            known,
            lambda textured: filled_from_rim(data, ~known.all(axis=0), 5.0) if textured else data,
        )

    def answer(self, observation: Observation, box: Box) -> np.ndarray | None:
        if self.sigma == 0 and observation.known.all():
            return observation.data[box.in_plane(observation.operator.domain)]
        return super().answer(observation, box)

    def finish(self, read: Reader, values: np.ndarray, box: Box) -> np.ndarray:
        pixels, missing = read("input", box).copy(), np.isnan(self.overview.observe(read, box))
        for channel, plane in enumerate(values):
            self.units.put(pixels, channel, plane, missing[channel] | (self.sigma > 0))
        return pixels


class Inpaint(Task):
    defaults: ClassVar[dict[str, Any]] = {"grow": 0}

    def __init__(self, job: Job, images: dict[str, Image]) -> None:
        super().__init__(job, images)
        image, grow = self.header, whole("grow", self.options["grow"], 0)
        if grow > WIDEST_GROWTH:
            raise InputError(f"grow must be at most {WIDEST_GROWTH}, not {grow}.")
        if "mask" not in images:
            if not image.may_lack_pixels:
                raise InputError(
                    "inpaint needs a mask that is not zero where pixels are missing, "
                    "since this image can hold no NaN and has no nodata value."
                )
            self.holes = Holes(image, None, grow, by_channel=True, lossy=False)
            return
        mask = images["mask"].header
        if mask.box != image.box or mask.planes not in (1, image.planes):
            raise InputError(f"The mask is {mask}, which does not fit the image's {image}.")
        # A picture is one mask, painted in any colour; an array with the image's channels has one for each.
        painted = mask.rgb and images["mask"].found.order is not None
        lossy = any(format_of(path) == "jpeg" for path in images["mask"].found.files[:1])
        by_channel = mask.colours == image.colours and not painted
        self.holes = Holes(image, mask, grow, by_channel, lossy)

    def survey(self) -> Survey:
        return Survey.of(self.noise_sample(), self.job.without_estimate(), self.model)

    def noise_sample(self) -> list[np.ndarray]:
        windows = [self._known(plane, box) for plane, box in sample_boxes(self.image)]
        grid = Grid(self.header.planes, self.header.box, 1024)
        if all(np.isnan(window).all() for window in windows):
            tiles = (self._known(grid[n].plane, grid[n].core) for n in range(len(grid)))
            windows = [next((window for window in tiles if not np.isnan(window).all()), np.empty(0))]
            if not windows[0].size and self.holes.mask is None:
                raise InputError(
                    f"Every pixel of {self.image.name} is missing, so there is nothing to go by."
                )
            if not windows[0].size:
                raise InputError("The mask hides every pixel; it must be zero where the image is good.")
        return windows

    def doubts(self) -> list[str]:
        boxes = sample_boxes(self.image) if self.holes.mask is None else []
        if boxes and not any(self.holes_in(plane, box).any() for plane, box in boxes):
            return [
                *super().doubts(),
                "there is no mask, and a sample of the image has no NaN or nodata to fill",
            ]
        return super().doubts()

    def recipe(self, survey: Survey) -> Recipe:
        return self.inversion(Inpainting(self.header, survey, self.holes))

    def holes_in(self, plane: int, box: Box) -> np.ndarray:
        return np.asarray(self.holes(self.reader(plane), box).any(axis=0))

    def _known(self, plane: int, box: Box) -> np.ndarray:
        holes = self.holes(self.reader(plane), box)
        return np.where(holes, np.nan, measurable(self.image.read(plane, box), self.header))
