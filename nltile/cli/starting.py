"""From a command's options to a running job."""

import sys
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from nltile.cli import printing
from nltile.cli.flags import Running
from nltile.errors import InputError, RunError
from nltile.images.locations import is_url
from nltile.job.common import Job
from nltile.launch.clusters import hosted
from nltile.launch.detaching import detach
from nltile.launch.profile import Profile
from nltile.launch.workers import Launched, Scheduler, Workers, local_profile
from nltile.machine import cores, memory
from nltile.progress import Progress
from nltile.report.preview import preview as make_preview
from nltile.run.extras import check_extras, run_all
from nltile.run.planning import rehearse
from nltile.run.request import Request
from nltile.run.stored import run_stored
from nltile.run.warnings import warn
from nltile.state.workspace import Workspace


def start(
    job: Job,
    running: Running,
    workers: Workers | None = None,
    *,
    preview: bool = False,
    dry_run: bool = False,
    repair: bool = False,
) -> None:
    if preview and dry_run:
        raise InputError("Give only one of --preview and --dry-run.")
    workers = workers or chosen_workers(running)
    request = Request.open(job)
    progress = Progress(running.progress, command_line=True)
    if preview or dry_run:
        request.watch(remote=False)
        warn(request, progress)
    if preview:
        printing.print_preview(request, make_preview(request, workers, progress), running.as_json)
        return
    if dry_run or running.detach:
        check_extras(request, job.overwrite)
    if dry_run:
        summary = rehearse(request, workers)
        request.remark(summary.survey, progress)
        printing.print_plan(request, summary, running.as_json)
        return
    run = partial(run_stored, detach=partial(_hand_over, running)) if running.detach else run_all
    printing.print_result(request, run(request, workers, progress, repair=repair), running.as_json)


def start_many(kind: type[Job], jobs: list[dict[str, Any]], running: Running, dry_run: bool) -> None:
    """Run all jobs on one cluster, and carry on past any that fail."""
    failures = []
    workers = chosen_workers(running)
    with ExitStack() as stack:
        if running.scheduler is None and not dry_run:
            count = max(min(cores(), memory() // 2_000_000_000), 1)
            cluster = hosted(chosen_profile(running) or local_profile(count), Progress(command_line=True))
            workers = Scheduler(stack.enter_context(cluster), running.wait)
        for arguments in jobs:
            try:
                start(kind.of(arguments), running, workers, dry_run=dry_run)
            except (InputError, RunError, OSError) as error:
                source = str(arguments[kind.source_name()])
                failures.append(str(error) if source in str(error) else f"{source}: {error}")
                print(f"Skipped {source}.", file=sys.stderr)
    if failures:
        raise RunError("\n  ".join([f"{len(failures)} of {len(jobs)} inputs failed:", *failures]))


def chosen_workers(running: Running) -> Workers:
    if sum(option is not None for option in (running.workers, running.scheduler, running.cluster)) > 1:
        raise InputError("Give only one of --workers, --scheduler and --cluster.")
    if running.scheduler is not None:
        return Scheduler.at(running.scheduler, running.tls(), running.wait)
    return Launched(chosen_profile(running), running.wait)


def chosen_profile(running: Running) -> Profile | None:
    if running.cluster is not None:
        return Profile.load(running.cluster)
    return None if running.workers is None else local_profile(running.workers)


def _hand_over(running: Running, workspace: Workspace) -> str:
    here = Path(f"{workspace.out.name}.log").absolute()
    log = here if is_url(workspace.folder) else workspace.folder / "driver.log"
    arguments = ["resume", str(workspace.out), *running.flags()]
    who = detach(arguments, chosen_profile(running), log, workspace.lease)
    return f"{who}, which logs to {log}"
