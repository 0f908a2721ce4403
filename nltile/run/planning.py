"""Survey and plan. Every way of running a job gets them here, and a dry run ends here."""

from dataclasses import dataclass

from nltile.engine.plan import Plan
from nltile.errors import InputError
from nltile.launch.workers import Workers
from nltile.run.guards import checked_workspace
from nltile.run.request import Request
from nltile.solve.survey import Survey
from nltile.tiling.box import Box
from nltile.tiling.grid import Grid

MOST_TILES = 50_000_000  # the driver keeps a few bytes for each


@dataclass(frozen=True)
class Summary:
    plan: Plan
    survey: Survey
    tasks_run: int = 0
    seconds: float = 0.0
    detached: str | None = None  # what carries the job out, if not this process


def planned(
    request: Request, survey: Survey | None = None, tiles: Grid | None = None, field: Box | None = None
) -> Summary:
    """A job that is taken up again brings its survey and its tiles. For `field`, see `Plan.narrowed`."""
    task = request.task
    survey = survey or task.survey()
    side, depth = (task.tile, None) if tiles is None else (tiles.side, tiles.depth)
    plan = Plan.of(task.header, task.recipe(survey), side, depth)
    plan = plan.narrowed(request.region, field) if request.region else plan
    if plan.most_tiles > MOST_TILES:
        raise InputError(f"The image would have {plan.most_tiles:,} tiles, over the limit of {MOST_TILES:,}.")
    return Summary(plan, survey)


def rehearse(request: Request, workers: Workers) -> Summary:
    """Make the checks and the plan, and write nothing."""
    checked_workspace(request, request.job.out, request.header)
    summary = planned(request)
    workers.check(summary.plan)
    return summary
