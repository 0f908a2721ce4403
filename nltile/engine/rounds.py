"""The stages of a restoration: [reduce] round 1 [reduce] round 2 … blend."""

from dataclasses import replace
from functools import partial

import numpy as np

from nltile.engine.executors import Executor
from nltile.engine.pieces import Pieces
from nltile.engine.recipe import ESTIMATE, Reader, Reduction
from nltile.engine.stages import Reading, Runner, Stage
from nltile.engine.stores import Store
from nltile.engine.tiles import Total, Work, blend_tile, reduce_tile, restore_tile
from nltile.images.folder import Folder, MemoryFolder
from nltile.progress import Progress
from nltile.state.ledger import round_names, writing_stage_name

Totals = dict[Reduction, Pieces | Total]


def run_rounds(
    work: Work, runner: Runner, scratch: Folder, output: Store, totals: Totals | None = None
) -> Stage:
    """Run what the ledger lacks of each round, and return the stage that writes the output.

    `totals` holds reductions that are known from a run on another part of the image, and gets the new ones.
    """
    plan = work.plan
    totals = {} if totals is None else totals
    reads: dict[str, Reading] = {}  # the stages behind the inputs, in order
    for number, name in enumerate(round_names(len(plan.rounds))):
        for reduction in plan.recipe.reductions(number):
            reduction = _in_planes_of(work, reduction)
            if reduction not in totals:
                totals[reduction] = _reduced(reduction, work, runner, scratch, reads)
            work = work.reading(reduction.name, totals[reduction])
        if len(plan.rounds) == 1:
            return Stage(name, output, partial(restore_tile, work, number, output), tuple(reads.values()))
        pieces = Pieces(scratch, name, plan.rounds[number], plan.recipe.piece_channels, plan.feather)
        function = partial(restore_tile, work, number, pieces)
        stage = Stage(name, pieces, function, tuple(reads.values()), later=plan.rounds[number + 1 :])
        runner.ensure(stage, ~runner.ledger(stage).recorded)
        if before := reads.pop(ESTIMATE, None):
            scratch.remove(before.stage.name)
            runner.forget(before.stage)
        reads[ESTIMATE] = Reading(stage, plan.recipe.halo.plus(plan.feather).plus(plan.feather))
        work = work.reading(ESTIMATE, pieces)
    reads[ESTIMATE] = Reading(stage, plan.recipe.margin.plus(plan.feather))
    function = partial(blend_tile, work, output)
    return Stage(writing_stage_name(len(plan.rounds)), output, function, tuple(reads.values()))


def summed(reduction: Reduction, read: Reader, executor: Executor) -> np.ndarray:
    """The total of a reduction that comes before the plan, and so before any ledger."""
    assert reduction.grid is not None
    total = Pieces(
        MemoryFolder(), reduction.name, reduction.grid, reduction.channels, factor=reduction.factor
    )
    stage = Stage(reduction.name, total, partial(reduce_tile, lambda: read, reduction, total))
    Runner(None, lambda: executor, Progress()).ensure(stage)
    return total.read(reduction.grid.box.shrunk(reduction.factor))


def _reduced(
    reduction: Reduction, work: Work, runner: Runner, scratch: Folder, reads: dict[str, Reading]
) -> Pieces | Total:
    """A stage of its own joins `reads`, and runs when a later one needs it."""
    if reduction.grid is None:
        return Total(runner.ledger(reads[ESTIMATE].stage).totals())
    total = Pieces(scratch, reduction.name, reduction.grid, reduction.channels, factor=reduction.factor)
    total = replace(total, sparse=reduction.sparse)
    everything = tuple(Reading(reading.stage) for reading in reads.values())
    stage = Stage(reduction.name, total, partial(reduce_tile, work.reader, reduction, total), everything)
    reads[reduction.name] = Reading(stage)
    return total


def _in_planes_of(work: Work, reduction: Reduction) -> Reduction:
    """Where planes do not add up, those that no round covers are left out."""
    if reduction.grid is None or reduction.factor[0] > 1 or work.plan.recipe.halo.z:
        return reduction
    covered = work.plan.rounds[0].box
    box = reduction.grid.box.at(covered.front, covered.shape[0])
    return replace(reduction, grid=replace(reduction.grid, box=box))
