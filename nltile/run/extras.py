"""A job's further outputs. Each is a small job of its own, with its own ledger, that follows the main one."""

from dataclasses import replace
from itertools import permutations

from nltile.errors import InputError
from nltile.images.storage import exists
from nltile.job.job import Job
from nltile.launch.workers import Workers
from nltile.progress import Progress
from nltile.run import guards, replacing, resuming
from nltile.run import stored as driver
from nltile.run.aliases import is_within
from nltile.run.output import output_format
from nltile.run.request import Request
from nltile.state.workspace import Workspace

TASKS = {"residual": ("decompose",), "mask_out": ("decompose", "degrade")}
MAPS = {"edges": "nlms-h1, nlms-tv, ms-h1 and ms-tv", "isotropy": "rnltv"}


def run_all(
    request: Request, workers: Workers, progress: Progress, *, overwrite: bool = False, repair: bool = False
) -> driver.Summary:
    # A resumed job may replace what it was first allowed to.
    replaces = overwrite or (repair and Workspace.beside(str(request.job.out)).existing().replaces)
    check_extras(request, replaces)
    summary = driver.run(request, workers, progress, overwrite=overwrite, repair=repair)
    for name, out in request.job.extras.items():
        job = _following(request.job, name, out, getattr(request.task.recipe(summary.survey), "unit", 0))
        arrays = {key: image.found.array for key, image in request.images.items()}
        again = repair and Workspace.beside(out).manifest() is not None
        driver.run(Request.open(job, arrays), workers, progress, overwrite=replaces, repair=again)
    return summary


def check_extras(request: Request, overwrite: bool) -> None:
    """Refuse what can be refused before the main job spends its time."""
    job = request.job
    if any(is_within(*pair) for pair in permutations([job.out, *job.extras.values()], 2)):
        raise InputError("Each output needs a name of its own, outside the others.")
    for name, out in job.extras.items():
        if name in MAPS and getattr(request.task.model, "map_name", None) != name:
            raise InputError(f"The model {job.model} has no {name} map; only {MAPS[name]} can give one.")
        if job.task not in TASKS.get(name, (job.task,)):
            raise InputError(f"{job.task} has no {name} to write.")
        workspace = Workspace.beside(out)
        guards.require_apart(workspace, request.locations)
        output_format(workspace.out, request.header.grey("uint8" if name == "mask_out" else "float32"))
        guards.require_own_workspace(workspace)
        old = resuming.on_record(workspace, overwrite)
        if old is None:
            replacing.require_replaceable(workspace, overwrite)
        elif not overwrite and replacing.occupied(workspace.out) and not _follows(old.job, job, name):
            raise InputError(f"{workspace.out} belongs to a different job; pass --overwrite to replace it.")


def _follows(old: Job, job: Job, name: str) -> bool:
    """Whether `old` can be this output of `job`. Its inputs are compared later, once they all exist."""
    new = _following(job, name, job.extras[name], old.options.get("unit", 0))
    same_source = (old.source, old.inputs) == (new.source, new.inputs)
    begun = exists(Workspace.beside(str(job.out)).folder)  # and perhaps moved since
    return old.settings() | {"tile": None} == new.settings() | {"tile": None} and (same_source or begun)


def _following(job: Job, name: str, out: str, unit: float) -> Job:
    job = replace(job, extras={})
    if job.task == "degrade":
        return replace(job, out=out, options=job.options | {"mask_only": True})
    if name in MAPS:
        method = {
            "model": job.model,
            "preset": job.preset,
            "parameters": job.parameters,
            "ome_version": job.ome_version,
        }
        return Job("map", job.out, out, job.work_dir, sigma=0, options={"unit": unit}, **method)  # type: ignore[arg-type]
    options = {"as_mask": name == "mask_out", "threshold": job.options.get("threshold")}
    return replace(job, task="residual", out=out, inputs={"result": job.out}, options=options)
