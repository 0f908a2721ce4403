"""Carry out a job whose result is an array. Nothing is recorded, so nothing can be resumed."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from nltile.engine.executors import Executor
from nltile.engine.plan import Plan
from nltile.engine.rounds import Totals, run_rounds
from nltile.engine.stages import Runner
from nltile.engine.stores import InMemory
from nltile.engine.tiles import Work
from nltile.errors import InputError
from nltile.images.folder import Folder, MemoryFolder, StoredFolder
from nltile.images.opening import Source
from nltile.launch.workers import Needs, Workers
from nltile.machine import memory
from nltile.progress import Progress, in_bytes
from nltile.run.planning import planned
from nltile.run.request import Request
from nltile.run.stored import run_stored
from nltile.run.warnings import warn


def run_in_memory(request: Request, workers: Workers, progress: Progress) -> np.ndarray:
    job = request.job
    header = request.header
    order = request.task.order
    order += "c" * ("c" in header.axes and "c" not in order)
    if job.extras:
        raise InputError(f"{next(iter(job.extras))} is written beside a stored result; pass out= too.")
    if header.nbytes > memory() / 2:
        raise InputError(
            f"The result would take {in_bytes(header.nbytes)} of memory; pass out= to store it instead."
        )
    if not workers.in_process:  # Dask's tasks never carry pixels, so the result comes back through a file
        with tempfile.TemporaryDirectory(prefix="nltile-", dir=job.work_dir) as folder:
            out = f"{folder}/result.zarr"
            run_stored(replace(request, job=job.but(out=out)), workers, progress)
            return np.asarray(Source(out).open().found.array).transpose(list(map(header.axes.index, order)))
    request.watch(remote=request.region is None)  # listing a whole scan could take longer than a part of it
    plan = planned(request).plan
    workers.check(plan)
    warn(request, progress)
    result = InMemory(header, order, plan.grid)
    work = Work(plan, {name: image.loaded() for name, image in request.images.items()})
    with workers.start(Needs(plan), progress) as executor, scratch_for(plan, request) as scratch:
        compute(work, result, executor, scratch, progress)
    return result.array


def compute(
    work: Work,
    result: InMemory,
    executor: Executor,
    scratch: Folder,
    progress: Progress,
    totals: Totals | None = None,
) -> None:
    runner = Runner(None, lambda: executor, progress)
    runner.ensure(run_rounds(work, runner, scratch, result, totals))


@contextmanager
def scratch_for(plan: Plan, request: Request) -> Iterator[Folder]:
    """Even a small region may need a round over all of a scan."""
    if plan.scratch_bytes < memory() / 8:
        yield MemoryFolder()
        return
    with tempfile.TemporaryDirectory(prefix="nltile-", dir=request.job.work_dir) as folder:
        yield StoredFolder(Path(folder))
