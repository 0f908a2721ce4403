"""Batch queues, through dask-jobqueue. It joins its arguments into a script as they are, so we quote them."""

import os
import shlex
import shutil
import sys
from pathlib import Path
from typing import Any

from nltile.errors import InputError
from nltile.launch import queues, settings
from nltile.launch.profile import Profile, seconds

LOOPBACK = "127.0.0.1"
DRIVER_MEMORY = "4GB"
KEPT = ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_CLUSTERS", "SLURM_JWT")  # they say which SLURM to ask


def cluster_class(kind: str) -> Any:
    try:
        import cryptography  # noqa: F401 (for the temporary keys)
        import dask_jobqueue
    except ImportError:
        raise InputError("Batch queues need nltile's extra 'cluster': pip install '.[cluster]'.") from None
    return {
        "slurm": dask_jobqueue.SLURMCluster,
        "pbs": dask_jobqueue.PBSCluster,
        "sge": dask_jobqueue.SGECluster,
        "lsf": dask_jobqueue.LSFCluster,
    }[kind]


def require_queue(profile: Profile) -> None:
    cluster_class(profile.kind)
    command = queues.QUEUES[profile.kind].submit
    if shutil.which(command) is None:
        raise InputError(f"The profile asks for {profile.kind}, but this machine has no {command}.")


def job_options(profile: Profile, walltime: str) -> dict[str, Any]:
    minutes, rest = divmod(seconds(walltime), 60)
    clock = f"{minutes // 60:02}:{minutes % 60:02}" + ("" if profile.kind == "lsf" else f":{rest:02}")
    account = {"project" if profile.kind in ("sge", "lsf") else "account": profile.account or None}
    # Left to itself, LSF's class would run a command to find out.
    lsf = {"use_stdin": True, "lsf_units": "mb"} if profile.kind == "lsf" else {}
    # SGE ignores a script's first line, and often runs it in csh.
    has_shell = any("-S" in directive.split() for directive in profile.directives)
    shell = ["-S /bin/bash"] if profile.kind == "sge" and not has_shell else []
    options = {
        "queue": profile.queue or None,
        "walltime": clock,
        "python": shlex.quote(profile.python or sys.executable),
        "job_extra_directives": [*shell, *profile.directives],
    }
    return account | lsf | options


def worker_options(profile: Profile, folder: Path, tls: dict[str, str]) -> dict[str, Any]:
    # Workers retire in good order before the queue would kill them, and not all at once.
    margin = min(seconds(profile.walltime) // 5, 600)
    lifetime = seconds(profile.walltime) - margin
    arguments = ["--lifetime", f"{lifetime}s", "--lifetime-stagger", f"{margin // 3}s"]
    arguments += ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
    arguments += [part for name, path in tls.items() for part in (f"--tls-{name.replace('_', '-')}", path)]
    exports = [f"export {name}={shlex.quote(value)}" for name, value in settings.worker_environment().items()]
    return job_options(profile, profile.walltime) | {
        "job_script_prologue": [*exports, *profile.prologue],
        "cores": profile.cores,
        "processes": profile.cores,
        "memory": f"{profile.memory_bytes}B",
        "job_name": "nltile-worker",
        "log_directory": str(folder),
        "interface": profile.interface or None,
        "protocol": "tls://",
        "worker_extra_args": list(map(shlex.quote, arguments)),
    }


def driver_script(profile: Profile, command: list[str], environment: dict[str, str], log: Path) -> str:
    options = job_options(profile, profile.driver_walltime)
    shared = Path(profile.shared_directory).expanduser().absolute()
    options |= {
        "cores": 1,
        "memory": DRIVER_MEMORY,
        "job_name": "nltile-driver",
        "log_directory": str(shared),
    }
    job = cluster_class(profile.kind).job_cls("none", "nltile", **options)
    variables = [f"{name}={value}" for name, value in (settings.passed_on() | environment).items()]
    words = ["exec", "env", *variables, profile.python or sys.executable, *command]
    script = f"cd {shlex.quote(str(Path.cwd()))}\n{shlex.join(words)} >> {shlex.quote(str(log))} 2>&1"
    lines = [job.shebang, job.job_header, *profile.prologue, script]
    return "\n".join(lines) + "\n"


def submit_driver(
    profile: Profile, command: list[str], environment: dict[str, str], log: Path
) -> queues.BatchJob:
    try:
        return queues.submit(profile.kind, driver_script(profile, command, environment, log))
    except queues.Refused as refusal:
        raise InputError(f"The queue refused the driver's job: {refusal}.") from refusal


def forget_own_job() -> None:
    """A driver that is a batch job must not pass its own allocation on to the jobs that it submits."""
    for name in [name for name in os.environ if name.startswith("SLURM_") and name not in KEPT]:
        del os.environ[name]
