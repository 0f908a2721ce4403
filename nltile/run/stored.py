"""Carry out a job. The API, the command line and `resume` all come through here."""

import logging
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from nltile.engine.plan import Plan
from nltile.engine.rounds import run_rounds
from nltile.engine.stages import Outdated, Runner
from nltile.engine.stores import InMemory
from nltile.engine.tiles import Work
from nltile.errors import Cancelled, InputError, RunError, cause
from nltile.images.folder import MemoryFolder, StoredFolder
from nltile.images.image import Image
from nltile.images.locations import place
from nltile.images.opening import Source
from nltile.kernels.compiling import is_cold
from nltile.launch.workers import Needs, Workers
from nltile.machine import memory
from nltile.progress import Progress, in_bytes
from nltile.run import guards, replacing, resuming
from nltile.run.aliases import is_within
from nltile.run.input_copies import staged
from nltile.run.output import Output, output_format
from nltile.run.request import Request
from nltile.solve.survey import Survey
from nltile.state.fingerprint import fingerprint
from nltile.state.job_log import logged_to
from nltile.state.ledger import erase_ledgers
from nltile.state.workspace import Manifest, Workspace

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Summary:
    plan: Plan
    survey: Survey
    tasks_run: int = 0
    seconds: float = 0.0
    detached: str | None = None  # what carries the job out, if not this process


def run_in_memory(request: Request, workers: Workers, progress: Progress) -> np.ndarray:
    header, order = request.header, request.images["input"].order
    order += "c" * ("c" in header.axes and "c" not in order)
    if header.nbytes > memory() / 2:
        raise InputError(
            f"The result would take {in_bytes(header.nbytes)} of memory; pass out= to store it instead."
        )
    if not workers.in_process:  # tasks never carry pixels, so the result comes back through a file
        with tempfile.TemporaryDirectory(prefix="nltile-", dir=request.job.work_dir) as folder:
            out = f"{folder}/result.zarr"
            run(replace(request, job=replace(request.job, out=out)), workers, progress)
            return np.asarray(Source(out).open().found.array).transpose(
                [header.axes.index(axis) for axis in order]
            )
    request.watch(remote=request.region is None)  # listing a whole scan could take longer than a part of it
    recipe = request.recipe(request.task.survey())
    plan = Plan.of(header, recipe, request.task.tile)
    workers.check(plan)
    request.warn(progress)
    result = InMemory(header, order, plan.grid)
    with workers.start(Needs(plan), progress) as executor:
        runner = Runner(None, lambda: executor, progress)
        images = {name: image.loaded() for name, image in request.images.items()}
        runner.ensure(run_rounds(Work(dict(images), recipe, plan), runner, MemoryFolder(), result))
    return result.array


def rehearse(request: Request, workers: Workers) -> Summary:
    """Make the checks and the plan, and write nothing."""
    checked_workspace(request)
    survey = request.task.survey()
    plan = Plan.of(request.header, request.recipe(survey), request.task.tile)
    workers.check(plan)
    return Summary(plan, survey)


def run(
    request: Request,
    workers: Workers,
    progress: Progress,
    *,
    overwrite: bool = False,
    repair: bool = False,
    detach: Callable[[Workspace], str] | None = None,
) -> Summary:
    """Start a job or take it up again. A refusal leaves everything as it was.

    `detach` is called in place of doing the tiles, once the job is on record.
    """
    start, workspace = time.monotonic(), checked_workspace(request)
    with ExitStack() as stack:
        stack.enter_context(workspace.claimed(progress.cancelled))
        old = resuming.on_record(workspace, overwrite)
        request.watch()
        inputs = {
            name: fingerprint(image, old.inputs.get(name) if old else None)
            for name, image in request.images.items()
        }
        kept = (
            old
            if old
            and resuming.continues(workspace, old, request.job, inputs, overwrite=overwrite, repair=repair)
            else None
        )
        if not kept:
            is_their_result = old and resuming.was_made_from(old, request.job, inputs)
            if overwrite and not is_their_result:
                guards.require_no_alias(workspace, request.locations)
            replacing.require_replaceable(workspace, overwrite)
        survey = Survey.from_json(kept.survey) if kept else request.task.survey()
        recipe = request.recipe(survey)
        plan = Plan.of(request.header, recipe, kept.tile if kept else request.task.tile)
        if kept and workspace.state().name == "done" and not (repair and Output(workspace, kept).faults()):
            return Summary(plan, survey)
        workers.check(plan)
        request.warn(progress)
        manifest = _manifest(request, kept, inputs, survey, plan, overwrite)
        executor = cache(
            lambda: stack.enter_context(workers.start(_needs(request, plan, workspace, manifest), progress))
        )
        if not (kept or detach or workers.queued):
            executor()  # an old output is given up only once there are workers to make the new one
        if not kept:
            resuming.make_room(workspace, old)
        elif kept.rounds != plan.rounds:
            progress.warn("Another nltile began this job, with other rounds; all its tiles are done again.")
            erase_ledgers(workspace.ledgers)
        workspace.save(manifest)
        stack.enter_context(logged_to(workspace.log))
        log.debug("%s\n%s\n%s", request.job, survey, plan)
        output = Output(workspace, manifest)
        if detach:
            with _on_record(output):
                return Summary(plan, survey, detached=detach(workspace))
        tiles = f"{len(plan.grid):,} × {plan.grid.side} px tiles"
        begun = kept and workspace.round_ledgers(kept)[0].recorded.any()
        progress.note(f"{'Resuming' if begun else 'Starting'}: {request.header}, {tiles}")
        if request.task.uses_noise:
            progress.note(f"Noise: {request.task.noise_in_words(survey)}")
            if is_cold():
                progress.note("Compiling the kernels for this machine; later runs will start at once.")
        runner = Runner(workspace.ledgers, executor, progress, workspace.out.name)
        _carry_out(request, Work({}, recipe, plan), output, runner, workers)
    return Summary(plan, survey, runner.tasks_run, time.monotonic() - start)


def checked_workspace(request: Request) -> Workspace:
    job = request.job
    assert job.out is not None
    workspace = Workspace.beside(job.out)
    guards.require_apart(workspace, request.locations)
    output_format(workspace.out, request.header)
    guards.require_own_workspace(workspace)
    if job.work_dir:
        if any(is_within(job.work_dir, other) for other in (job.out, *request.locations)):
            raise InputError(f"The work directory {job.work_dir} must lie outside the input and the output.")
        guards.require_writable(place(job.work_dir), "the scratch files")
    return workspace


def _manifest(
    request: Request,
    kept: Manifest | None,
    inputs: dict[str, Any],
    survey: Survey,
    plan: Plan,
    overwrite: bool,
) -> Manifest:
    job, header = request.job, request.header
    if kept:
        job = replace(job, work_dir=job.work_dir or kept.job.work_dir)
        return replace(kept, job=job, inputs=inputs, rounds=plan.rounds)
    window = (0, 255) if header.dtype == "uint8" else request.task.window(survey)
    return Manifest(
        job,
        inputs,
        survey.to_json(),
        header,
        window,
        plan.grid.side,
        plan.rounds,
        uuid.uuid4().hex,
        overwrite,
    )


def _needs(request: Request, plan: Plan, workspace: Workspace, manifest: Manifest) -> Needs:
    direct = [
        source.location
        for name, source in request.sources.items()
        if request.images[name].found.random_access
    ]
    return Needs(
        plan, str(workspace.out), direct, [str(workspace.folder), *filter(None, [manifest.job.work_dir])]
    )


def _carry_out(request: Request, work: Work, output: Output, runner: Runner, workers: Workers) -> None:
    workspace, scratch = output.workspace, output.workspace.scratch(output.manifest)
    with _on_record(output):
        work = replace(
            work,
            inputs={
                name: _for_workers(request, name, workers, scratch, runner.progress)
                for name in request.images
            },
        )
        while True:
            try:
                output.complete(runner, run_rounds(work, runner, StoredFolder(scratch), output.shards))
                break
            except Outdated as outdated:
                runner.start_again(outdated.stage)
        workspace.set_state("done")
    workspace.tidy(output.manifest)


@contextmanager
def _on_record(output: Output) -> Iterator[None]:
    """Mark the job as running, and record why if it stops."""
    workspace = output.workspace
    try:
        workspace.set_state("running")
        output.begin()
        yield
    except (KeyboardInterrupt, Cancelled) as stop:
        workspace.set_state("cancelled" if isinstance(stop, Cancelled) else "interrupted")
        raise
    except Exception as error:
        log.exception("The job stopped.")
        with suppress(OSError):  # the disk may be what failed
            workspace.set_state("failed", cause(error))
        details = f"(details in {workspace.log})"
        if isinstance(error, OSError):
            raise RunError(f"Stopped while writing {workspace.out}: {cause(error)} {details}.") from error
        if isinstance(error, RunError):
            error.args = (f"{cause(error)} {details}.",)
        raise


def _for_workers(
    request: Request, name: str, workers: Workers, scratch: Path, progress: Progress
) -> Source | Image:
    image, source = request.images[name], request.sources.get(name)
    if workers.in_process and (source is None or isinstance(image.found.array, np.ndarray)):
        return image
    if source and image.found.random_access:
        return source
    return staged(image, scratch / f"{name}.zarr", progress.check)
