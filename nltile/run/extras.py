"""A job's further outputs. Each is a small job of its own, with its own ledger, that follows the main one."""

from itertools import permutations

from nltile.errors import InputError
from nltile.images.storage import exists
from nltile.job.common import Job
from nltile.launch.workers import Workers
from nltile.progress import Progress
from nltile.run import replacing, resuming
from nltile.run.aliases import is_within
from nltile.run.guards import checked_workspace
from nltile.run.planning import Summary
from nltile.run.request import Request
from nltile.run.stored import run_stored
from nltile.solve.planar import Planar
from nltile.state.workspace import Workspace


def run_all(request: Request, workers: Workers, progress: Progress, *, repair: bool = False) -> Summary:
    job = request.job
    # A resumed job may replace what it was first allowed to.
    replaces = job.overwrite or (repair and Workspace.beside(str(job.out)).existing().replaces)
    check_extras(request, replaces)
    summary = run_stored(request, workers, progress, repair=repair)
    unit = summary.plan.recipe.unit if isinstance(summary.plan.recipe, Planar) else 0
    arrays = {key: image.found.array for key, image in request.images.items()}
    for name, out in job.extras.items():
        following = request.task.following(name, unit).but(out=out)
        old = Workspace.beside(out).manifest() if repair else None
        # A repair by another nltile may have changed the result that this output was made from.
        following = following.but(overwrite=replaces or bool(old and old.job.inputs == following.inputs))
        run_stored(Request.open(following, arrays), workers, progress, repair=old is not None)
    return summary


def check_extras(request: Request, overwrite: bool) -> None:
    """Refuse what can be refused before the main job spends its time."""
    job = request.job
    if any(is_within(*pair) for pair in permutations([job.out, *job.extras.values()], 2)):
        raise InputError("Each output needs a name of its own, outside the others.")
    for name, out in job.extras.items():
        following = request.task.following(name, 0)
        dtype = "uint8" if name == "mask_out" else "float32"
        workspace = checked_workspace(request, out, request.header.grey(dtype))
        old = resuming.on_record(workspace, overwrite)
        if old is None:
            replacing.require_replaceable(workspace, overwrite)
        elif not overwrite and replacing.occupied(workspace.out) and not _may_be(old.job, following, job):
            raise InputError(f"{workspace.out} belongs to a different job; pass --overwrite to replace it.")


def _may_be(old: Job, following: Job, main: Job) -> bool:
    """Its inputs, and the unit that the main job finds, are compared later, once they all exist."""
    unknown = {"tile": None, "unit": None}
    begun = exists(Workspace.beside(str(main.out)).folder)  # and perhaps moved since
    return old.settings() | unknown == following.settings() | unknown and (
        old.inputs == following.inputs or begun
    )
