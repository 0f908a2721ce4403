"""Ever smaller copies of an image, filled from the smallest back down. They carry what no halo can."""

from dataclasses import replace
from functools import partial

from nltile.engine.pieces import Pieces
from nltile.engine.recipe import Overview
from nltile.engine.stages import Stage
from nltile.engine.tiles import Result, Work
from nltile.images.folder import Folder
from nltile.tiling.grid import Grid

SOURCE_SIDE = 1024  # a task reads this much of the level below


def with_overview(work: Work, overview: Overview, scratch: Folder) -> tuple[Work, Stage]:
    """The work with the input "overview", and the stage that completes it."""
    grid = work.plan.grid
    shrunk: list[Pieces] = []
    stage: Stage | None = None

    while not shrunk or grid.image.area > 1:
        grid = Grid(grid.planes, grid.image.shrunk(overview.factor), SOURCE_SIDE // overview.factor)
        store = Pieces(scratch, f"shrink-{len(shrunk) + 1}", grid, 0, overview.channels)
        stage = Stage(
            store.name,
            store,
            partial(shrink_tile, work, overview, shrunk[-1] if shrunk else None, store),
            stage,
        )
        shrunk.append(store)
    filled = shrunk.pop()
    for level in reversed(shrunk):
        store = replace(level, name=level.name.replace("shrink", "fill"))
        stage, filled = (
            Stage(store.name, store, partial(fill_tile, overview, level, filled, store), stage),
            store,
        )
    assert stage is not None
    return replace(work, inputs=work.inputs | {"overview": filled}), stage


def shrink_tile(work: Work, overview: Overview, finer: Pieces | None, store: Pieces, index: int) -> Result:
    tile = store.grid[index]
    box = tile.core.scaled(overview.factor) & (finer or work.plan).grid.image
    pixels = finer.read(tile.plane, box) if finer else overview.observe(work.reader(tile), box)
    return Result(store.write(tile, overview.shrink(pixels)))


def fill_tile(overview: Overview, level: Pieces, coarser: Pieces, store: Pieces, index: int) -> Result:
    tile = store.grid[index]
    coarse = tile.core.grown(overview.halo).shrunk(overview.factor) & coarser.grid.image
    box = coarse.scaled(overview.factor) & level.grid.image
    filled = overview.fill(level.read(tile.plane, box), coarser.read(tile.plane, coarse))
    return Result(store.write(tile, filled[tile.core.in_plane(box)]))
