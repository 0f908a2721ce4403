"""What this process may use, which in a container or a batch job is less than the machine has."""

import os
from functools import cache
from pathlib import Path

import psutil


@cache
def cores() -> int:
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # Dask has the same two functions, but importing it would slow every small job.
    path = Path("/sys/fs/cgroup/cpu.max")
    quota, _, period = path.read_text().partition(" ") if path.exists() else ("max", "", "")
    return min(count, -(-int(quota) // int(period))) if quota.isdigit() else count


@cache
def memory() -> int:
    limits = [psutil.virtual_memory().total]
    for path in (Path("/sys/fs/cgroup/memory.max"), Path("/sys/fs/cgroup/memory/memory.limit_in_bytes")):
        if path.exists() and (text := path.read_text().strip()).isdigit():
            limits.append(int(text))
    return min(limits)
