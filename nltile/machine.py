"""What this process may use, which in a container or a batch job is less than the machine has.

Dask has such functions too, but importing it would slow every small job.
"""

import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import psutil

ROOT = Path("/")


@cache
def cores() -> int:
    counts = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for group in _control_groups("cpu"):
        words = _words(group / "cpu.max") or _words(group / "cpu.cfs_quota_us") + _words(
            group / "cpu.cfs_period_us"
        )
        if len(words) == 2 and words[0].isdigit():
            counts.append(-(-int(words[0]) // int(words[1])))
    return min(counts)


@cache
def memory() -> int:
    limits = [psutil.virtual_memory().total]
    for group in _control_groups("memory"):
        words = _words(group / "memory.max") + _words(group / "memory.limit_in_bytes")
        limits += [int(word) for word in words if word.isdigit()]
    return min(limits)


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of all above it, in cgroups of version 2 or 1.

    SLURM limits a job's group, and runs its processes some levels below that.
    """
    top = ROOT / "sys/fs/cgroup"
    yield from (top, top / controller)  # in a container, its own group
    for line in _words(ROOT / "proc/self/cgroup", "\n"):
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = Path(path.lstrip("/"))
            yield from (top / controllers / part for part in (group, *group.parents))


def _words(path: Path, separator: str | None = None) -> list[str]:
    try:
        return [word for word in path.read_text().split(separator) if word]
    except OSError:
        return []
