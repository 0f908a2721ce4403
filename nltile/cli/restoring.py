"""A command for each task."""

from collections.abc import Callable
from typing import Annotated

from typer import Option

from nltile.cli.flags import Running
from nltile.errors import InputError
from nltile.job.common import Job
from nltile.job.options import Heading
from nltile.job.tasks import DegradeJob

COMMON = Heading.COMMON.value
Preview = Annotated[
    bool, Option("--preview", help="Try a few crops, and estimate the time.", rich_help_panel=COMMON)
]
DryRun = Annotated[bool, Option("--dry-run", help="Show the plan and write nothing.", rich_help_panel=COMMON)]


def task_command(kind: type[Job]) -> Callable[..., None]:
    def command(job: Job, running: Running, preview: Preview = False, dry_run: DryRun = False) -> None:
        from nltile.cli.starting import start

        if isinstance(job, DegradeJob) and bool(job.missing) != bool(job.mask_out):
            raise InputError("--missing and --mask-out go together.")
        start(job, running, preview=preview, dry_run=dry_run)

    command.__doc__ = kind.__doc__
    command.__annotations__["job"] = kind
    return command
