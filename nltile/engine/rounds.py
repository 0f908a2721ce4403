"""The rounds of a restoration, and the update of the global parameters between them."""

from functools import partial

from nltile.engine.overview import with_overview
from nltile.engine.pieces import Pieces
from nltile.engine.stages import Runner, Stage
from nltile.engine.stores import Store
from nltile.engine.tiles import Work, blend_tile, restore_tile
from nltile.images.folder import Folder


def round_names(rounds: int) -> list[str]:
    return ["restore"] if rounds == 1 else [f"round-{number}" for number in range(1, rounds + 1)]


def writing_stage_name(rounds: int) -> str:
    return "restore" if rounds == 1 else "blend"


def run_rounds(work: Work, runner: Runner, scratch: Folder, output: Store) -> Stage:
    """Run what the ledger lacks of each round, and return the stage that writes the output."""
    plan, tuning = work.plan, work.recipe.tune(None, ())
    stage: Stage | None = None
    if work.recipe.overview is not None:
        work, stage = with_overview(work, work.recipe.overview, scratch)
    if plan.rounds == 1:
        return Stage(writing_stage_name(1), output, partial(restore_tile, work, None, tuning, output), stage)
    around = partial(plan.grid.around, distance=plan.halo + 2 * plan.feather)
    pieces: Pieces | None = None
    for number, name in enumerate(round_names(plan.rounds), 1):
        before, pieces = pieces, Pieces(scratch, name, plan.grid, plan.feather, plan.piece_channels)
        reads = None if before is None else around
        stage = Stage(
            name,
            pieces,
            partial(restore_tile, work, before, tuning, pieces),
            stage,
            reads,
            plan.rounds - number,
        )
        ledger = runner.ledger(stage)
        unrecorded = ~ledger.recorded
        if unrecorded.any():
            runner.ensure(stage, unrecorded)
        tuning = work.recipe.tune(tuning, ledger.totals())
        if before is not None and stage.before is not None:
            before.discard()
            runner.forget(stage.before)
    assert pieces is not None
    reads = partial(plan.grid.around, distance=plan.feather + plan.margin)
    return Stage(
        writing_stage_name(plan.rounds), output, partial(blend_tile, work, pieces, output), stage, reads
    )
