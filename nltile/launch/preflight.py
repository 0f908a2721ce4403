"""Checks of a cluster's workers, made before any work starts."""

import platform
import time
import uuid
from collections.abc import Callable
from typing import Any

from nltile.engine.plan import PROCESS_BYTES, Plan
from nltile.errors import AbsentOrForbidden, InputError, cause
from nltile.images.locations import is_web, place
from nltile.images.storage import discard, exists, write_whole
from nltile.progress import Progress, in_bytes
from nltile.version import build

SHARING_SECONDS = 5  # a network file system may take a moment to show a new file


def require_memory(plan: Plan, available: float, threads: int = 1) -> None:
    needed = PROCESS_BYTES + threads * (plan.worker_bytes - PROCESS_BYTES)
    if needed > available:
        raise InputError(
            f"Tiles of {plan.grid.side} px need {in_bytes(needed)} of memory per worker, but a worker has "
            f"{in_bytes(available)}; choose a smaller --tile."
        )


def await_workers(client: Any, plan: Plan, patience: float, progress: Progress, announce: Any) -> None:
    """A Dask client would wait for ever. `announce` tells a cluster that scales on demand of the work."""
    start = time.monotonic()
    told = ""
    while not (workers := client.scheduler_info(n_workers=-1)["workers"] if client.nthreads() else {}):
        announce()
        progress.check()
        if refusal := client.get_metadata(["nltile-refusal"], None):
            client.set_metadata(["nltile-refusal"], None)
            raise InputError(f"The queue refused the workers' job: {refusal.rstrip('.')}.")
        reason = client.get_metadata(["nltile-waiting"], None)
        why = f"; the queue says: {reason}." if reason else "."
        if time.monotonic() - start > patience:
            raise InputError(f"No worker joined the scheduler within {patience:g} s{why}")
        if why != told and time.monotonic() - start > 3:
            told = why
            progress.note(f"Waiting for workers{why}")
        time.sleep(0.2)
    for worker in workers.values():
        require_memory(plan, worker["memory_limit"] or float("inf"), min(worker["nthreads"], plan.most_tiles))


def check_workers(client: Any, inputs: list[str], folders: list[str]) -> None:
    """Each worker must have this Python and nltile, see the inputs, and share the folders that are written.

    Only functions that a worker imports are sent. Any other would travel as bytecode, which can crash it.
    """
    own = ".".join(platform.python_version_tuple()[:2])
    for worker, parts in _answers(client, platform.python_version_tuple).items():
        if (found := ".".join(parts[:2])) != own:
            raise InputError(f"The worker {worker} has Python {found}, but this is {own}; they must agree.")
    for worker, found in _answers(client, build).items():
        if found != build():
            raise InputError(
                f"The worker {worker} has nltile version {found}, but this is {build()}; they must agree."
            )
    probes = [f"{folder}/probe-{uuid.uuid4().hex}" for folder in folders]
    try:
        for probe in probes:
            write_whole(place(probe), b"probe")
        for worker, problem in _answers(client, _look, inputs, probes).items():
            if problem:
                raise InputError(f"The worker {worker} {problem}.")
    finally:
        for probe in probes:
            discard(place(probe))


def _answers(client: Any, function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
    """Run a function on every worker. One that cannot be reached may just have retired, and is left out."""
    answers = {}
    for worker, answer in client.run(function, *arguments, on_error="return").items():
        if not isinstance(answer, Exception):
            answers[worker] = answer
        elif not isinstance(answer, OSError):
            raise InputError(f"The worker {worker} cannot run this nltile: {cause(answer)}.") from answer
    return answers


def _look(inputs: list[str], probes: list[str]) -> str | None:
    for location in inputs:
        if not is_web(location) and not _appears(location):
            return f"cannot see the input {location}"
    for probe in probes:
        if not _appears(probe):
            return f"does not share the file system of {probe.rpartition('/')[0]}"
    return None


def _appears(location: str) -> bool:
    for _ in range(4 * SHARING_SECONDS):
        try:
            if exists(place(location)):
                return True
        except AbsentOrForbidden:  # a bucket that cannot be listed shows no folders
            return True
        except (OSError, InputError):
            return False
        time.sleep(0.25)
    return False
