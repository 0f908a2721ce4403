"""From a command's options to a running job."""

from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

from nltile.calls import open_request
from nltile.cli import printing
from nltile.cli.options import Method, Reading, Running, Writing
from nltile.errors import InputError
from nltile.images.locations import is_url
from nltile.job.job import number, whole
from nltile.launch.detaching import detach
from nltile.launch.profile import Profile
from nltile.launch.workers import Launched, Scheduler, Workers, local_profile
from nltile.progress import Progress
from nltile.run import stored as driver
from nltile.run.extras import check_extras, run_all
from nltile.run.request import Request
from nltile.state.workspace import Workspace


def start(
    task: str,
    source: str,
    reading: Reading,
    writing: Writing,
    running: Running,
    method: Method | None = None,
    **own: Any,
) -> None:
    common = {
        "image": source,
        "work_dir": writing.work_dir,
        "tile": writing.tile,
        "region": writing.region,
        "ome_version": writing.ome_version,
    }
    if writing.preview and writing.dry_run:
        raise InputError("Give only one of --preview and --dry-run.")
    workers = chosen_workers(running)
    request = open_request(task, common | asdict(reading) | (method.settings() if method else {}) | own)
    if writing.preview or writing.dry_run:
        request.watch(remote=False)
        request.warn(Progress(command_line=True))
    if writing.preview:
        from nltile.report.preview import preview

        everything = replace(request, job=replace(request.job, region=None))
        printing.print_preview(preview(everything, request.region, workers), running.as_json)
        return
    carry_out(request, workers, running, overwrite=writing.overwrite, dry_run=writing.dry_run)


def carry_out(
    request: Request,
    workers: Workers,
    running: Running,
    *,
    overwrite: bool = False,
    dry_run: bool = False,
    repair: bool = False,
) -> None:
    progress = Progress(running.progress, command_line=True)
    if dry_run or running.detach:
        check_extras(request, overwrite)
    if dry_run:
        printing.print_plan(request, driver.rehearse(request, workers), running.as_json)
        return
    if running.detach:
        summary = driver.run(
            request,
            workers,
            progress,
            overwrite=overwrite,
            repair=repair,
            detach=partial(_hand_over, running),
        )
    else:
        summary = run_all(request, workers, progress, overwrite=overwrite, repair=repair)
    printing.print_result(request, summary, running.as_json)


def chosen_workers(running: Running) -> Workers:
    if sum(option is not None for option in (running.workers, running.scheduler, running.cluster)) > 1:
        raise InputError("Give only one of --workers, --scheduler and --cluster.")
    patience = None if running.wait is None else number("--wait", running.wait, 0.1)
    if running.scheduler is not None:
        return Scheduler.at(running.scheduler, running.tls(), patience)
    return Launched(chosen_profile(running), patience)


def chosen_profile(running: Running) -> Profile | None:
    if running.cluster is not None:
        return Profile.load(running.cluster)
    return None if running.workers is None else local_profile(whole("--workers", running.workers, 1))


def _hand_over(running: Running, workspace: Workspace) -> str:
    log = (
        Path(f"{workspace.out.name}.log").absolute()
        if is_url(workspace.folder)
        else workspace.folder / "driver.log"
    )
    who = detach(
        ["resume", str(workspace.out), *running.flags()], chosen_profile(running), log, workspace.lease
    )
    return f"{who}, which logs to {log}"
