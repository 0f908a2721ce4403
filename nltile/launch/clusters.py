"""Start a cluster's host: the process that holds its scheduler and looks after its workers.

The host has a session of its own. So Ctrl-C reaches only the driver, which can stop in good order, and the
scheduler's memory is not the driver's. Unless it is told to stay, it ends and cancels its batch jobs when its
standard input closes, however the driver ends.
"""

import json
import logging
import subprocess
import sys
import tempfile
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from nltile.errors import InputError
from nltile.launch.profile import Profile
from nltile.progress import Progress

SHOWN_LINES = 20

log = logging.getLogger(__name__)


@contextmanager
def hosted(profile: Profile, progress: Progress) -> Iterator[dict[str, Any]]:
    """Yields the content of a scheduler file. The host's output is kept only if it ends unasked."""
    with tempfile.NamedTemporaryFile(prefix="nltile-scheduler-", suffix=".log", delete=False) as file:
        output = Path(file.name)
    host, contact = start_host(profile, None, output)
    try:
        with host:
            yield contact
    finally:
        if host.returncode:
            how = f"by signal {-host.returncode}" if host.returncode < 0 else f"with code {host.returncode}"
            progress.warn(f"The scheduler's process ended {how}. {last_output(output)}")
        else:
            log.debug("%s", last_output(output))
            output.unlink(missing_ok=True)


def output_beside(scheduler_file: str | Path) -> Path:
    """Return the file that has the output of a cluster that stays."""
    return Path(f"{scheduler_file}.log")


def last_output(output: Path) -> str:
    with suppress(OSError), output.open(errors="replace") as file:
        if lines := [line.rstrip() for line in deque(file, SHOWN_LINES)]:
            return "\n  ".join([f"Its last output, from {output}:", *lines])
    return "It left no output."


def start_host(
    profile: Profile, scheduler_file: str | None, output: Path
) -> tuple[subprocess.Popen[str], dict[str, Any]]:
    """With a `scheduler_file`, the cluster stays until it is shut down."""
    command = [sys.executable, "-P", "-m", "nltile.launch.scheduler_process"]
    pipe = subprocess.PIPE
    with output.open("wb") as errors:
        host = subprocess.Popen(
            command, stdin=pipe, stdout=pipe, stderr=errors, text=True, start_new_session=True
        )
    assert host.stdin is not None and host.stdout is not None
    print(json.dumps([asdict(profile), scheduler_file]), file=host.stdin, flush=True)
    contact = json.loads(host.stdout.readline() or '{"error": "its process ended"}')
    if "error" in contact:
        host.communicate()
        raise InputError(f"The cluster did not start: {contact['error']} (details in {output}).")
    return host, contact
