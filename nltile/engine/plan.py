"""How a recipe is laid over an image: which tiles each round needs, and what they cost."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property

from nltile.engine.recipe import Recipe
from nltile.images.header import Header
from nltile.tiling.box import Box, Halo
from nltile.tiling.frame import Frame
from nltile.tiling.grid import Grid, Tile

DEFAULT_TILES = (2048, 1024, 512, 256, 128)
# It takes more memory and loses more on a kill, so it is only for halos that waste much of a default tile.
WIDE_TILE = 4096
WIDE_SAVING = 0.08  # of all that is read
TILE_BUDGET = 900_000_000  # bytes, for the default tile
PROCESS_BYTES = 450_000_000  # a worker's interpreter, libraries and compiler, and the allocator's slack
FEATHER = 8

# For a recipe with a halo in z. Halos take a far larger share of a volume's tile, so it may take more.
VOLUME_BUDGET = 1_500_000_000  # bytes; a worker stays under 2 GB
VOLUME_SIDES = (64, 96, 128, 192, 256, 384, 512, 768, 1024, 1536, 2048)
VOLUME_DEPTHS = (512, 256, 128, 64, 32, 16)  # besides the whole depth
MOST_READ = 16  # voxels for each one that is kept; rather than read more, a tile exceeds the budget
SEVERAL = 4  # workers, that a small image should keep busy
SPLITTING = 1.25  # times the least work, which that may cost


@dataclass(frozen=True)
class Plan:
    recipe: Recipe
    whole: Grid  # over all of the result
    grid: Grid  # over the part that is asked for
    rounds: tuple[Grid, ...]

    @staticmethod
    def of(header: Header, recipe: Recipe, tile: int | None, depth: int | None = None) -> Plan:
        """The default tile depends on the recipe and the shape alone, so no result depends on the machine.

        With a halo in z, `tile` gives cubes, unless a job that is taken up again brings its `depth`.
        """

        def laid(side: int, depth: int) -> Plan:
            side = min(side, -(-max(header.box.plane_shape) // 512) * 512)
            grid = header.grid(side, min(depth, header.depth) if recipe.halo.z else 1)
            return Plan(recipe, grid, grid, (grid,) * recipe.rounds)

        if tile:
            return laid(tile, depth or tile)
        if recipe.halo.z:
            sizes = itertools.product(VOLUME_SIDES, (header.depth, *VOLUME_DEPTHS))
            return _least_wasteful([laid(*size) for size in sizes])
        plans = [laid(side, 1) for side in DEFAULT_TILES]
        usual = next((plan for plan in plans if plan.tile_bytes <= TILE_BUDGET), plans[-1])
        wide = laid(WIDE_TILE, 1)
        pays = wide.work() <= (1 - WIDE_SAVING) * usual.work() and _span(wide) <= _span(usual)
        return wide if pays and wide.tile_bytes <= TILE_BUDGET else usual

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

    @property
    def reach(self) -> Halo:
        """How far beyond its core a tile reads."""
        return self.recipe.halo.plus(Halo(*map(max, self.feather, self.recipe.margin)))

    def work(self, halo_share: float = 1.0) -> float:
        """In pixels, over all rounds. One of a halo may count for less than one of a core."""
        total = 0.0
        for grid in self.rounds:
            by_axis = zip(grid.box.shape, self.whole.lengths_read(grid, self.reach), strict=True)
            total += math.prod(size + halo_share * (read - size) for size, read in by_axis)
        return total

    @cached_property
    def tile_pixels(self) -> int:
        """The most that a tile reads."""
        first = self.rounds[0]
        core = Box((0, 0, 0), (first.depth, first.side, first.side)) & first.box.relative_to(first.box.start)
        return math.prod(map(min, core.grown(self.reach).shape, self.whole.volumes(core).shape))

    @property
    def tile_bytes(self) -> int:
        recipe = self.recipe
        return self.tile_pixels * (
            recipe.bytes_per_pixel + 12 * recipe.piece_channels * (len(self.rounds) > 1)
        )

    @property
    def worker_bytes(self) -> int:
        reducing = (reduction.most_bytes for reduction in self.recipe.reductions(0))
        return PROCESS_BYTES + max([self.tile_bytes, *reducing])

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


def _least_wasteful(plans: list[Plan]) -> Plan:
    """Of those that fit the budget. Where they tie, the deeper and then the narrower tile wins."""
    plans = sorted(plans, key=lambda plan: (-plan.grid.depth, plan.grid.side))
    most = MOST_READ * plans[0].whole.box.volume * len(plans[0].rounds)
    sane = [plan for plan in plans if plan.work() <= most] or [min(plans, key=Plan.work)]
    fitting = [plan for plan in sane if plan.tile_bytes <= VOLUME_BUDGET]
    if not fitting:
        return min(sane, key=lambda plan: (plan.tile_bytes, plan.work()))
    least = min(map(Plan.work, fitting))
    return min((plan for plan in fitting if plan.work() <= SPLITTING * least), key=_span)


def _span(plan: Plan) -> float:
    """The pixels that the busiest of several workers reads, at least."""
    return max(plan.work() / SEVERAL, plan.tile_pixels * len(plan.rounds))
