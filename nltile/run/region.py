"""Restore a part of an image on its own, with the whole image's survey."""

import re
from dataclasses import dataclass

import numpy as np

from nltile.engine.recipe import Reader, Recipe
from nltile.errors import InputError
from nltile.solve.planar import OneStep
from nltile.tiling.box import Box
from nltile.tiling.frame import Frame

FORM = re.compile(r"(\d*):(\d*),(\d*):(\d*)")


def parse_region(text: str, image: Box) -> Box:
    found = FORM.fullmatch(str(text).replace(" ", ""))
    if not found:
        raise InputError(f"The region must be like 100:400,0:300 (rows, then columns), not {text!r}.")
    top, bottom, left, right = (
        int(part or usual)
        for part, usual in zip(found.groups(), (0, image.bottom, 0, image.right), strict=True)
    )
    region = Box.plane(top, left, bottom, right)
    if not region.area or region & image != region:
        raise InputError(f"The region {region} must lie within the result's {image}, and not be empty.")
    return region


@dataclass(frozen=True)
class Regional(OneStep):
    """Each tile does all of a recipe's rounds itself, so nothing global is updated between them."""

    recipe: Recipe
    image: Box
    region: Box

    @property
    def halo(self) -> int:
        return self.recipe.halo + self.recipe.margin

    @property
    def bytes_per_pixel(self) -> int:
        return self.recipe.bytes_per_pixel

    def compute(self, read: Reader, frame: Frame) -> np.ndarray:
        recipe, core = self.recipe, frame.core.moved(self.region.top, self.region.left)
        wide, keep = core.grown(self.halo) & self.image, core.grown(recipe.margin) & self.image
        estimate, tuning = None, None

        def read_with_overview(name: str, box: Box) -> np.ndarray:
            if name != "overview" or recipe.overview is None:
                return read(name, box)
            small = recipe.overview.shrink(
                recipe.overview.observe(read, box.scaled(recipe.overview.factor) & self.image)
            )
            return recipe.overview.fill(
                small,
                np.zeros(
                    (len(small), *Box.of(small.shape).shrunk(recipe.overview.factor).plane_shape), np.float32
                ),
            )

        for left in reversed(range(recipe.rounds)):
            tuning = recipe.tune(tuning, ())
            estimate = recipe.restore(
                read_with_overview,
                estimate,
                Frame(self.image, wide, wide if left else keep, core, frame.plane),
                tuning,
            )[0]
        assert estimate is not None
        return recipe.finish(read, estimate, keep)[core.in_plane(keep)]
