"""Run a command so that it outlives the terminal: in the background, or as a batch job."""

import os
import subprocess
import sys
import uuid
from pathlib import Path

from nltile.launch import batch
from nltile.launch.profile import Profile
from nltile.state.lease import HANDOVER, Lease


def detach(arguments: list[str], profile: Profile | None, log: Path, lease: Lease | None) -> str:
    """Returns what now runs `nltile ARGUMENTS`.

    The lease is kept for it, so that the job never looks abandoned.
    """
    command = ["-P", "-m", "nltile", *arguments]
    token = uuid.uuid4().hex
    environment = {HANDOVER: token} if lease else {}
    log.parent.mkdir(parents=True, exist_ok=True)
    if profile is not None and profile.kind != "local":
        job = batch.submit_driver(profile, command, environment, log)
        if lease:
            lease.write(token, 0, queued=job.number, kind=job.kind, cluster=job.cluster)
        return f"batch job {job.number}"
    with log.open("ab") as file:
        process = subprocess.Popen(
            [sys.executable, *command],
            stdin=subprocess.DEVNULL,
            stdout=file,
            stderr=file,
            env=os.environ | environment,
            start_new_session=True,
        )
    if lease:
        lease.write(token, process.pid)
    return f"process {process.pid}"
