"""Carry out a job whose result is stored, or take it up again."""

import logging
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from nltile.engine.checking import Checker
from nltile.engine.executors import Executor
from nltile.engine.plan import Plan
from nltile.engine.rounds import run_rounds
from nltile.engine.stages import Outdated, Runner
from nltile.engine.stores import Shards
from nltile.engine.tiles import Work
from nltile.errors import Cancelled, InputError, RunError, cause
from nltile.images.folder import StoredFolder
from nltile.images.image import Image
from nltile.images.opening import Source
from nltile.images.retries import has_given_up
from nltile.job.tasks import StackJob
from nltile.kernels.compiling import is_cold
from nltile.launch.workers import Needs, Workers
from nltile.progress import Progress
from nltile.run import guards, labels, replacing, resuming
from nltile.run.input_copies import InputCopy
from nltile.run.output import Output
from nltile.run.planning import Summary, planned
from nltile.run.request import Request
from nltile.run.warnings import warn
from nltile.solve.survey import Survey
from nltile.state.fingerprint import fingerprint
from nltile.state.job_log import logged_to
from nltile.state.lease import Hold
from nltile.state.ledger import erase_ledgers
from nltile.state.manifest import Manifest
from nltile.state.workspace import Workspace

log = logging.getLogger(__name__)


def run_stored(
    request: Request,
    workers: Workers,
    progress: Progress,
    *,
    repair: bool = False,
    detach: Callable[[Workspace], str] | None = None,
) -> Summary:
    """Start a job or take it up again. A refusal leaves everything as it was.

    `detach` is called in place of doing the tiles, once the job is on record.
    """
    start = time.monotonic()
    overwrite = request.job.overwrite
    workspace = guards.checked_workspace(request, request.job.out, request.header)
    with ExitStack() as stack:
        hold = stack.enter_context(workspace.claimed(progress.cancelled))
        old = resuming.on_record(workspace, overwrite)
        request.watch()
        # A label decides no result, so editing one must not cost the finished tiles.
        inputs = {
            name: fingerprint(request.images[name], old.inputs.get(name) if old else None)
            for name in request.job.inputs
        }
        kept = old if old and resuming.continues(workspace, old, request.job, inputs, repair) else None
        if not kept:
            is_their_result = old and resuming.was_made_from(old, request.job, inputs)
            if overwrite and not is_their_result:
                guards.require_no_alias(workspace, request.locations)
            replacing.require_replaceable(workspace, overwrite)
        cold = is_cold()  # the survey compiles a few kernels, but not most
        summary = planned(request, Survey.from_json(kept.survey), kept.grid) if kept else planned(request)
        plan, survey = summary.plan, summary.survey
        executor, checker = _staff(stack, workers, _needs(request, plan, workspace, kept), progress)
        if detach:  # it would start workers only to leave them
            checker = Checker(progress=progress)
        if kept and workspace.state().name == "done":
            if Output(workspace, kept).is_intact(checker):
                return summary
            if not repair:
                raise InputError(
                    f"{workspace.out} has changed since it was made; 'nltile resume' repairs it."
                )
        workers.check(plan)
        warn(request, progress)
        for name in resuming.compared_by_sample(kept.inputs, inputs) if kept else ():
            progress.warn(
                f"The {name} was moved or touched since the job began, and is too large to compare whole; "
                f"if its pixels changed, delete {workspace.folder} and pass --overwrite."
            )
        request.remark(survey, progress)
        manifest = _manifest(request, kept, inputs, survey, plan)
        if not (kept or detach or workers.queued):
            executor()  # an old output is given up only once there are workers to make the new one
        hold.require()
        if not kept:
            resuming.make_room(workspace, old)
        elif kept.round_tiles != manifest.round_tiles:
            progress.warn("Another nltile began this job, with other rounds; all its tiles are done again.")
            erase_ledgers(workspace.ledgers)
        workspace.save(manifest)
        stack.enter_context(logged_to(workspace.log, hold.require))
        log.debug("%s\n%s\n%s", manifest.provenance(), plan.grid, plan.recipe)
        output = Output(workspace, manifest, hold.fence)
        if detach:
            with _on_record(output, hold):
                return replace(summary, detached=detach(workspace))
        tiles = f"{len(plan.grid):,} × {plan.grid.side} px tiles"
        if plan.grid.depth > 1:
            tiles += f", {plan.grid.depth} planes deep, with a halo of {plan.recipe.halo.in_words()}"
        begun = kept and workspace.round_ledgers(kept)[0].recorded.any()
        progress.note(f"{'Resuming' if begun else 'Starting'}: {request.header}, {tiles}")
        if findings := request.task.findings(survey):
            progress.note(findings)
        if request.task.uses_noise and cold:
            progress.note("Compiling the kernels for this machine; later runs will start at once.")
        runner = Runner(workspace.ledgers, executor, progress, workspace.out.name, checker, hold.require)
        with _on_record(output, hold):
            _carry_out(request, plan, output, runner, workers)
            hold.require()
            workspace.set_state("done")
        workspace.tidy(manifest)
    return replace(summary, tasks_run=runner.tasks_run, seconds=time.monotonic() - start)


def _staff(
    stack: ExitStack, workers: Workers, needs: Needs, progress: Progress
) -> tuple[Callable[[], Executor], Checker]:
    """Workers start when they are first asked for, be it for tiles or for checks."""

    @cache
    def executor() -> Executor:
        workers.check(needs.plan)
        return stack.enter_context(workers.start(needs, progress))

    def delay() -> float:
        return 0 if executor.cache_info().currsize else workers.start_seconds

    return executor, Checker(executor, delay, progress, needs.out.rpartition("/")[2])


def _manifest(
    request: Request, kept: Manifest | None, inputs: dict[str, Any], survey: Survey, plan: Plan
) -> Manifest:
    job = request.job
    round_tiles = [len(grid) for grid in plan.rounds]
    if kept:
        job = job.but(work_dir=job.work_dir or kept.job.work_dir)
        if isinstance(kept.job, StackJob):  # so that the command that began it still continues it
            job = job.but(planes=kept.job.planes)
        return replace(kept, job=job, inputs=inputs, round_tiles=round_tiles, halo=plan.recipe.halo)
    header = request.header
    window = (0, 255) if header.dtype == "uint8" else request.task.window(survey)
    tiles = plan.grid.side, plan.grid.depth, round_tiles
    return Manifest(
        job,
        inputs,
        survey.to_json(),
        header,
        window,
        *tiles,
        uuid.uuid4().hex,
        job.overwrite,
        labels.carried(request),
        plan.recipe.halo,
    )


def _needs(request: Request, plan: Plan, workspace: Workspace, kept: Manifest | None) -> Needs:
    images = (request.images[name] for name in request.sources)
    direct = [image.found.files[0] for image in images if image.found.random_access]
    work_dir = request.job.work_dir or (kept and kept.job.work_dir)
    folders = [str(folder) for folder in (workspace.folder, work_dir) if folder]
    return Needs(plan, str(workspace.out), direct, folders)


def _carry_out(request: Request, plan: Plan, output: Output, runner: Runner, workers: Workers) -> None:
    scratch = StoredFolder(output.workspace.scratch(output.manifest), output.fence)
    shards = Shards(output.pyramid.levels[0], plan.grid.box)
    inputs: dict[str, Any] = {name: _for_workers(request, name, workers) for name in request.images}
    copies = []
    for name in inputs:
        if inputs[name] is None:
            copies.append(InputCopy(request.images[name], scratch, f"{name}.zarr"))
            inputs[name] = copies[-1].source
    runner.mend_inputs = lambda: sum(copy.ensure(runner.progress.check) for copy in copies) > 0
    runner.mend_inputs()
    work = Work(plan, inputs)
    while True:
        try:
            writing = run_rounds(work, runner, scratch, shards)
            output.complete(runner, writing, partial(labels.copying, request, work))
            return
        except Outdated as outdated:
            runner.start_again(*outdated.args)


@contextmanager
def _on_record(output: Output, hold: Hold) -> Iterator[None]:
    """Mark the job as running and let its tasks write. If it stops, shut them out and record why."""
    workspace = output.workspace

    def record(state: str, why: str | None = None) -> None:
        with suppress(Exception):  # the lease, the disk or the store may be what failed
            hold.require()
            workspace.set_state(state, why)

    try:
        workspace.set_state("running")
        with (
            hold.fence.opened(workspace.scratch(output.manifest)),
            hold.fence.opened(output.pyramid.folder.root),
        ):
            output.begin()
            yield
    except (KeyboardInterrupt, Cancelled) as stop:
        record("cancelled" if isinstance(stop, Cancelled) else "interrupted")
        raise
    except Exception as error:
        hold.require()  # a lost lease is the cause of whatever else went wrong
        log.exception("The job stopped.")
        record("failed", cause(error))
        details = f"(details in {workspace.log})"
        if isinstance(error, OSError) or (has_given_up(error) and not isinstance(error, RunError)):
            raise RunError(f"Stopped while writing {workspace.out}: {cause(error)} {details}.") from error
        if isinstance(error, RunError):
            error.args = (f"{cause(error)} {details}.",)
        raise


def _for_workers(request: Request, name: str, workers: Workers) -> Source | Image | None:
    """Return None for an input that must be copied first."""
    image, source = request.images[name], request.sources.get(name)
    if workers.in_process and (source is None or isinstance(image.found.array, np.ndarray)):
        return image
    return source if image.found.random_access else None
