"""What this process may use, which in a container or a batch job is less than the machine has."""

from functools import cache
from pathlib import Path

import psutil


@cache
def cores() -> int:
    from dask.system import cpu_count

    return cpu_count()


@cache
def memory() -> int:
    limits = [psutil.virtual_memory().total]
    # distributed.system does the same, but importing distributed takes a third of a second.
    for path in (Path("/sys/fs/cgroup/memory.max"), Path("/sys/fs/cgroup/memory/memory.limit_in_bytes")):
        if path.exists() and (text := path.read_text().strip()).isdigit():
            limits.append(int(text))
    return min(limits)
