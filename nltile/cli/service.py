"""The commands that run job files and keep clusters."""

import json
import time
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from nltile.cli.flags import Local, Running
from nltile.cli.restoring import DryRun
from nltile.errors import InputError
from nltile.job.common import Replacing

SchedulerFile = Annotated[Path, Option(help="How jobs find the cluster, with --scheduler.")]
SCHEDULER_FILE = Path("nltile-scheduler.json")


def run(
    job_file: Annotated[Path, Argument(metavar="JOB.toml", help="The job file.")],
    *,
    replacing: Replacing,
    dry_run: DryRun = False,
    running: Running,
) -> None:
    """Run a job file, on one input or on many."""
    from nltile.cli.starting import chosen_profile, chosen_workers, start, start_many
    from nltile.job.job_files import read_job_file
    from nltile.launch.detaching import detach

    kind, jobs = read_job_file(job_file)
    jobs = [options | vars(replacing) for options in jobs]
    workers = chosen_workers(running)
    if len(jobs) == 1:
        start(kind.of(jobs[0]), running, workers, dry_run=dry_run)
    elif running.detach and not dry_run:
        log = job_file.absolute().with_suffix(".log")
        arguments = ["run", str(job_file.absolute()), *["--overwrite"] * replacing.overwrite]
        who = detach([*arguments, *running.flags()], chosen_profile(running), log, None)
        print(f"Started {who}, which logs to {log}.")
    else:
        start_many(kind, jobs, running, dry_run)


def up(
    profile: Annotated[
        str | None, Argument(metavar="[PROFILE.toml]", help="Without one, the cluster is local.")
    ] = None,
    scheduler_file: SchedulerFile = SCHEDULER_FILE,
    *,
    local: Local,
) -> None:
    """Start a cluster that stays, and write its scheduler file."""
    from nltile.cli.starting import chosen_profile
    from nltile.launch import batch
    from nltile.launch.clusters import output_beside, start_host
    from nltile.launch.workers import local_profile
    from nltile.machine import cores

    chosen = chosen_profile(Running(workers=local.workers, cluster=profile)) or local_profile(cores())
    if scheduler_file.exists():
        raise InputError(
            f"{scheduler_file} exists; end its cluster with 'nltile cluster down', "
            "or give another --scheduler-file."
        )
    if chosen.kind != "local":
        batch.require_queue(chosen)
    _, contact = start_host(chosen, str(scheduler_file.absolute()), output_beside(scheduler_file))
    words = f"The cluster is up; use --scheduler {scheduler_file}\nDashboard: {contact['dashboard']}/nltile"
    print(json.dumps(contact) if local.as_json else words)


def down(scheduler_file: SchedulerFile = SCHEDULER_FILE) -> None:
    """End a cluster, and cancel its batch jobs."""
    from nltile.launch.clusters import output_beside
    from nltile.launch.workers import Scheduler

    if not scheduler_file.exists():
        raise InputError(f"There is no {scheduler_file}, so no cluster is up from here.")
    scheduler = Scheduler.at(str(scheduler_file), {})
    if "kind" not in scheduler.contact:
        raise InputError(f"{scheduler_file} is not the file of a cluster that nltile started.")
    try:
        client = scheduler.connect()
    except InputError as error:
        raise InputError(f"{str(error).rstrip('.')}; if it has ended, delete {scheduler_file}.") from None
    client.sync(client.scheduler.nltile_down)
    client.close()
    for _ in range(300):  # the host removes the file last of all
        if not scheduler_file.exists():
            break
        time.sleep(0.1)
    output_beside(scheduler_file).unlink(missing_ok=True)
    print("The cluster is down.")
