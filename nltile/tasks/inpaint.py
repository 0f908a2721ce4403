"""Inpainting."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from nltile.engine.recipe import Reader, Recipe, Reduction
from nltile.errors import InputError
from nltile.graph.repeats import confirmed_fill
from nltile.graph.rim import filled_from_rim
from nltile.images.dtypes import white_of
from nltile.images.found import label_input
from nltile.images.sampling import sample_boxes
from nltile.job.tasks import InpaintJob
from nltile.models.protocol import Difficulty, Form
from nltile.noise.channels import Family
from nltile.operators.filling import bridged
from nltile.operators.mask import Mask
from nltile.solve.inventing import Invention
from nltile.solve.overview import Overview
from nltile.solve.problem import Observation, Problem, with_noise
from nltile.solve.stacking import slab_reader
from nltile.solve.survey import Survey
from nltile.tasks.holes import Holes, holes_of
from nltile.tasks.stacks import StackTask
from nltile.tiling.box import Box, Halo

# Fitted by benchmarks/fit/tasks.py, group "inpaint".
NOISELESS = Difficulty(start=50, end=4, steps=32, weight=0.7, memory=0.6, gaps=True, holes=True)
RIM_H = 5.0  # how far apart patches may be that fill a hole from its rim
COPY_H = 1.5  # the same for a fill that may be kept as it is; fitted by benchmarks/fit/graph.py
INVERTED = 0.95  # a mask that marks a larger share was probably meant the other way round
MOST_COUNTED = 1 << 24  # pixels; the holes of a larger image are sampled
TEXTURE = "texture"  # the survey holds this choice, so that a job on record without it goes on smoothly


@dataclass(frozen=True)
class Inpainting(Problem):
    holes: Holes

    @property
    def reach(self) -> Halo:
        return Halo.flat(16)

    @property
    def overview(self) -> Overview:
        return Overview(self.with_holes, self.header.box, self.header.colours)

    @property
    def invention(self) -> Invention | None:
        return Invention(self.overview) if TEXTURE in self.survey.learnt else None

    def reductions(self) -> list[Reduction]:
        return self.overview.reductions() + (self.invention.reductions() if self.invention else [])

    def with_holes(self, read: Reader, box: Box) -> np.ndarray:
        values = self.units.working(read("input", box), list(range(self.header.colours)))
        return np.where(self.holes(read, box), np.float32(np.nan), values)

    def difficulty(self) -> Difficulty:
        return with_noise(NOISELESS, self.sigma)

    def observe(self, read: Reader, box: Box, family: Family) -> Observation:
        data, known = self.overview.filled(read, box, family.channels)
        if self.invention and not known.all():
            made = self.invention.made(read, box)[family.channels]
            data = np.where(made != 0, made, data)
            known = known | (made != 0)
            fill, confirmed = confirmed_fill(data, np.all(~known, axis=0), COPY_H)
            data = np.where(confirmed, fill, data)
            known = known | confirmed
        from_rim = partial(filled_from_rim, data, np.any(~known, axis=0), RIM_H)
        return Observation(Mask(box, known), data, known, lambda textured: from_rim() if textured else data)

    def observe_volume(self, read: Reader, box: Box, family: Family) -> Observation:
        seen = super().observe_volume(read, box, family)
        return replace(seen, guess=lambda textured: bridged(seen.guess(textured), seen.known))

    def answer(self, observation: Observation, box: Box) -> np.ndarray | None:
        if self.sigma == 0 and observation.known.all():
            return box.cut(observation.data, observation.operator.domain)
        return super().answer(observation, box)

    def finish(self, read: Reader, values: np.ndarray, box: Box) -> np.ndarray:
        if values.ndim == 4:
            planes = zip(box.planes, values.swapaxes(0, 1), strict=True)
            return np.stack([self.finish(slab_reader(read, box, z), own, box.at(0)) for z, own in planes], 1)
        pixels = read("input", box).copy()
        missing = np.isnan(self.with_holes(read, box))
        for channel, plane in enumerate(values):
            self.units.put(pixels, channel, plane, missing[channel] | (self.sigma > 0))
        if self.header.alpha and self.holes.erased:  # or what was filled might stay invisible
            pixels[-1][missing.any(axis=0) & self.holes.transparent(read, box)] = white_of(pixels.dtype)
        return pixels


class Inpaint(StackTask):
    job: InpaintJob

    def check(self) -> None:
        self.holes = holes_of(self.images, self.job.grow, self.reader)
        if self.holes.tolerance is not None and self.header.box.volume <= MOST_COUNTED and not self.share:
            raise InputError(
                "The mask is an unchanged copy of the image, so it hides every pixel or none; "
                "paint the holes in a colour unlike the damage."
            )

    def survey(self) -> Survey:
        """In a volume, texture invented plane by plane would contradict the planes beside it."""
        survey = super().survey()
        copies = self.job.fill == "texture" and survey.form is Form.APART
        return replace(survey, learnt={TEXTURE: 1.0}) if copies else survey

    def keeps_label(self, name: str) -> bool:
        return label_input(name) != self.holes.source

    def noise_sample(self) -> list[np.ndarray]:
        windows = [self.slab_values(box)[:, 0] for box in sample_boxes(self.image)]
        if not all(np.isnan(window).all() for window in windows):
            return windows
        grid = self.header.grid(1024)
        for n in range(len(grid)):
            if not np.isnan(window := self.slab_values(grid[n].core)[:, 0]).all():
                return [window]
        if self.holes.source is None:
            raise InputError(f"Every pixel of {self.image.name} is missing, so there is nothing to go by.")
        raise InputError("The mask hides every pixel; it must be zero where the image is good.")

    def slab_values(self, box: Box) -> np.ndarray:
        holes = [self.holes(self.reader(z), box.at(0)) for z in box.planes]
        return np.where(np.stack(holes, axis=1), np.nan, super().slab_values(box))

    def doubts(self) -> list[str]:
        doubts = super().doubts()
        if self.holes.source is None and not self.share:
            doubts.append("there is no mask, and a sample of the image has no NaN or nodata to fill")
        elif self.holes.source == "mask" and self.share > INVERTED:
            doubts.append(
                f"{self.share:.1%} of it will be filled; a mask must be zero where the image is good"
            )
        return doubts

    def findings(self, survey: Survey) -> str:
        share = f"{100 * self.share:.3g}% of the pixels" + (
            ", in a sample" * (self.header.box.volume > MOST_COUNTED)
        )
        return f"Filling {share}: {self.holes.meaning}.\n{super().findings(survey)}"

    @cached_property
    def share(self) -> float:
        """Of the pixels that will be filled."""
        grid = self.header.grid(2048)
        everything = (grid[n].core for n in range(len(grid)))
        boxes = list(everything) if self.header.box.volume <= MOST_COUNTED else sample_boxes(self.image)
        return sum(int(self.holes_in(box).sum()) for box in boxes) / sum(box.area for box in boxes)

    def recipe(self, survey: Survey) -> Recipe:
        return self.inversion(Inpainting(self.header, survey, self.holes))

    def holes_in(self, box: Box) -> np.ndarray:
        return np.asarray(self.holes(self.reader(box.front), box.at(0)).any(axis=0))
