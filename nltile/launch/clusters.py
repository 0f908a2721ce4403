"""Start a cluster's host: the process that holds its scheduler and looks after its workers.

The host has a session of its own. So Ctrl-C reaches only the driver, which can stop in good order, and the
scheduler's memory is not the driver's. Unless it is told to stay, it ends and cancels its batch jobs when its
standard input closes, however the driver ends.
"""

import json
import logging
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

from nltile.errors import InputError
from nltile.launch.profile import Profile


@contextmanager
def hosted(profile: Profile) -> Iterator[dict[str, Any]]:
    """Yields the content of a scheduler file."""
    host, contact = start_host(profile, None)
    with host:
        yield contact


def start_host(profile: Profile, scheduler_file: str | None) -> tuple[subprocess.Popen[str], dict[str, Any]]:
    """With a `scheduler_file`, the cluster stays until it is shut down."""
    command = [sys.executable, "-P", "-m", "nltile.launch.scheduler_process"]
    pipe = subprocess.PIPE
    # A host that stays must not hold on to the terminal.
    shown = scheduler_file is None and logging.getLogger(__name__).isEnabledFor(logging.DEBUG)
    errors = None if shown else subprocess.DEVNULL
    host = subprocess.Popen(
        command, stdin=pipe, stdout=pipe, stderr=errors, text=True, start_new_session=True
    )
    assert host.stdin is not None and host.stdout is not None
    print(json.dumps([asdict(profile), scheduler_file]), file=host.stdin, flush=True)
    contact = json.loads(host.stdout.readline() or '{"error": "its process ended"}')
    if "error" in contact:
        host.communicate()
        raise InputError(f"The cluster did not start: {contact['error']}.")
    return host, contact
