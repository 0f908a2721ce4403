"""How a recipe is laid over an image: tiles, halo, rounds, and what they cost."""

from __future__ import annotations

from dataclasses import dataclass

from nltile.engine.recipe import Recipe
from nltile.errors import InputError
from nltile.images.header import Header
from nltile.tiling.frame import Frame
from nltile.tiling.grid import Grid, Tile

DEFAULT_TILES = (2048, 1024, 512, 256, 128)  # larger ones would save little halo, and lose more on a kill
TILE_BUDGET = 900_000_000  # bytes, for the default tile
PROCESS_BYTES = 450_000_000  # a worker's interpreter, libraries and compiler, and the allocator's slack
FEATHER = 8
MOST_TILES = 50_000_000  # the driver keeps a few bytes for each


@dataclass(frozen=True)
class Plan:
    grid: Grid
    halo: int
    feather: int
    rounds: int
    bytes_per_pixel: int
    piece_channels: int
    margin: int = 0

    @staticmethod
    def of(header: Header, recipe: Recipe, tile: int | None) -> Plan:
        """The default tile depends on the recipe alone, so that results do not depend on the machine."""
        blended = recipe.rounds > 1
        for side in (tile,) if tile else DEFAULT_TILES:
            plan = Plan(
                Grid(header.planes, header.box, min(side, -(-max(header.box.plane_shape) // 512) * 512)),
                recipe.halo,
                FEATHER * blended,
                recipe.rounds,
                recipe.bytes_per_pixel + 12 * recipe.piece_channels * blended,
                recipe.piece_channels,
                recipe.margin,
            )
            if plan.tile_bytes <= TILE_BUDGET:
                break
        if len(plan.grid) > MOST_TILES:
            raise InputError(
                f"The image would have {len(plan.grid):,} tiles, over the limit of {MOST_TILES:,}."
            )
        return plan

    def frame(self, tile: Tile) -> Frame:
        image, keep = self.grid.image, tile.core.grown(self.feather if self.rounds > 1 else self.margin)
        return Frame(image, keep.grown(self.halo) & image, keep & image, tile.core, tile.plane)

    @property
    def tile_bytes(self) -> int:
        height, width = (
            min(size, self.grid.side + 2 * (max(self.feather, self.margin) + self.halo))
            for size in self.grid.image.plane_shape
        )
        return height * width * self.bytes_per_pixel

    @property
    def worker_bytes(self) -> int:
        return PROCESS_BYTES + self.tile_bytes

    @property
    def scratch_bytes(self) -> int:
        """The pieces of two rounds are stored at once. A single round writes straight to the output."""
        if self.rounds == 1:
            return 0
        planes, rows, columns = self.grid.shape
        height, width = (
            size + 2 * self.feather * (n - 1)
            for size, n in zip(self.grid.image.plane_shape, (rows, columns), strict=True)
        )
        return 2 * 4 * self.piece_channels * planes * height * width
