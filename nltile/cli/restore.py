"""The commands that start a job."""

from dataclasses import asdict
from typing import Any

from nltile.cli.options import In, Method, Noise, Out, Reading, Running, Sigma, Writing, with_groups


@with_groups
def denoise(
    source: In,
    out: Out,
    *,
    sigma: Sigma = None,
    noise: Noise = "auto",
    method: Method,
    reading: Reading,
    writing: Writing,
    running: Running,
) -> None:
    """Remove noise."""
    start("denoise", source, out, reading, writing, running, sigma=sigma, noise=noise, **method.settings())


def start(
    task: str, source: str, out: str, reading: Reading, writing: Writing, running: Running, **settings: Any
) -> None:
    from nltile import driver
    from nltile.cli import printing
    from nltile.engine.job import Job
    from nltile.images.locations import normalised
    from nltile.progress import Progress
    from nltile.recipes.request import Request

    work_dir = normalised(writing.work_dir) if writing.work_dir else None
    job = Job(
        task, normalised(source), normalised(out), work_dir, tile=writing.tile, **asdict(reading), **settings
    )
    workers, request = running.chosen(), Request.open(job, {})
    if writing.dry_run:
        printing.print_plan(request, driver.rehearse(request, workers), running.as_json)
    else:
        summary = driver.run(request, workers, Progress(running.progress), overwrite=writing.overwrite)
        printing.print_result(request, summary, running.as_json)
