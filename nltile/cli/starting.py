"""From a command's options to a running job."""

from dataclasses import asdict
from typing import Any

from nltile import driver
from nltile.calls import open_request
from nltile.cli import printing
from nltile.cli.options import Method, Reading, Running, Writing
from nltile.extras import check_extras, run_all
from nltile.progress import Progress
from nltile.recipes.request import Request


def start(task: str, running: Running, writing: Writing, **arguments: Any) -> None:
    workers, request = running.chosen(), _request(task, writing, **arguments)
    if writing.dry_run:
        check_extras(request, writing.overwrite)
        printing.print_plan(request, driver.rehearse(request, workers), running.as_json)
    else:
        summary = run_all(
            request, workers, Progress(running.progress, command_line=True), overwrite=writing.overwrite
        )
        printing.print_result(request, summary, running.as_json)


def _request(
    task: str, writing: Writing, source: str, reading: Reading, method: Method | None = None, **own: Any
) -> Request:
    common = {
        "image": source,
        "work_dir": writing.work_dir,
        "tile": writing.tile,
        "ome_version": writing.ome_version,
    }
    return open_request(task, common | asdict(reading) | (method.settings() if method else {}) | own)
