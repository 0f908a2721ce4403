"""How a recipe is laid over an image: which tiles each round needs, and what they cost."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

from nltile.engine.recipe import Recipe
from nltile.images.header import Header
from nltile.tiling.box import Box, Halo
from nltile.tiling.frame import Frame
from nltile.tiling.grid import Grid, Tile

DEFAULT_TILES = (2048, 1024, 512, 256, 128)  # larger ones would save little halo, and lose more on a kill
TILE_BUDGET = 900_000_000  # bytes, for the default tile
PROCESS_BYTES = 450_000_000  # a worker's interpreter, libraries and compiler, and the allocator's slack
FEATHER = 8


@dataclass(frozen=True)
class Plan:
    recipe: Recipe
    whole: Grid  # over all of the result
    grid: Grid  # over the part that is asked for
    rounds: tuple[Grid, ...]

    @staticmethod
    def of(header: Header, recipe: Recipe, tile: int | None) -> Plan:
        """The default tile depends on the recipe alone, so that results do not depend on the machine."""
        for side in (tile,) if tile else DEFAULT_TILES:
            side = min(side, -(-max(header.box.plane_shape) // 512) * 512)
            grid = header.grid(side, min(tile or side, header.depth) if recipe.halo.z else 1)
            plan = Plan(recipe, grid, grid, (grid,) * recipe.rounds)
            if plan.tile_bytes <= TILE_BUDGET:
                break
        return plan

    def narrowed(self, region: Box, field: Box | None = None) -> Plan:
        """Each round covers what the next one reads. One that is summed covers `field`, by default all."""
        recipe = self.recipe
        boxes = [region if recipe.rounds == 1 else self.whole.around(region, recipe.margin)]
        for number in range(recipe.rounds - 1, 0, -1):
            box = self.whole.around(boxes[0], recipe.halo.plus(self.feather))
            summed = any(reduction.grid is None for reduction in recipe.reductions(number))
            if len(recipe.reductions(number)) > summed:  # a stage of its own may read all of the estimate
                box = self.whole.box
            boxes.insert(0, box | (field or self.whole.box) if summed else box)
        rounds = tuple(replace(self.whole, box=box) for box in boxes)
        return replace(self, grid=replace(self.whole, box=region), rounds=rounds)

    @property
    def feather(self) -> Halo:
        return Halo(FEATHER * (self.recipe.halo.z > 0), FEATHER, FEATHER) if len(self.rounds) > 1 else Halo()

    def frame(self, tile: Tile, number: int) -> Frame:
        if len(self.rounds) == 1:
            keep = self.whole.around(tile.core, self.recipe.margin)
        else:
            keep = self.rounds[number].around(tile.core, self.feather)
        return Frame(self.whole.around(keep, self.recipe.halo), keep, tile.core)

    @property
    def most_tiles(self) -> int:
        """In any round; the first is the widest."""
        return len(self.rounds[0])

    @cached_property
    def tile_bytes(self) -> int:
        recipe = self.recipe
        first = self.rounds[0]
        core = Box((0, 0, 0), (first.depth, first.side, first.side)) & first.box.relative_to(first.box.start)
        largest = core.grown(recipe.halo.plus(Halo(*map(max, self.feather, recipe.margin))))
        pixels = math.prod(map(min, largest.shape, self.whole.volumes(core).shape))
        return pixels * (recipe.bytes_per_pixel + 12 * recipe.piece_channels * (len(self.rounds) > 1))

    @property
    def worker_bytes(self) -> int:
        return PROCESS_BYTES + self.tile_bytes

    @property
    def scratch_bytes(self) -> int:
        """The reductions, and two rounds of pieces at once. A single round writes straight to the output."""
        values = sum(
            reduction.channels * reduction.grid.box.shrunk(reduction.factor).volume
            for number in range(len(self.rounds))
            for reduction in self.recipe.reductions(number)
            if reduction.grid
        )
        for grid in self.rounds[:2] if len(self.rounds) > 1 else ():
            by_axis = zip(grid.box.shape, self.feather, grid.shape, strict=True)
            values += self.recipe.piece_channels * math.prod(size + 2 * f * (n - 1) for size, f, n in by_axis)
        return 4 * values
