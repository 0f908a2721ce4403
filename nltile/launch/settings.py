"""How Dask and the allocator are set in every cluster that nltile launches."""

import os

from nltile.images.remote import ANONYMOUS

DASK = {
    # Dask's own profiler, clock and gauges would take several per cent of a small machine.
    "distributed.worker.profile.enabled": False,
    "distributed.worker.memory.monitor-interval": "1s",
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.cycle": "5s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.disk": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    # Results are a few numbers, so none need be spilt or moved, and a paused worker would never recover.
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    # Its folder may be on a file system without locks.
    "distributed.worker.use-file-locking": False,
}
# Each tile reuses the memory of the one before. Handed back to the system, it would be faulted in again.
KEEP_MEMORY = {"MALLOC_TRIM_THRESHOLD_": 1 << 30, "MALLOC_MMAP_MAX_": 0, "MALLOC_ARENA_MAX": 1}


def passed_on() -> dict[str, str]:
    """Our own variables. PBS and SGE do not hand the environment to a job."""
    return {name: os.environ[name] for name in (ANONYMOUS,) if name in os.environ}


def worker_environment() -> dict[str, str]:
    dask = {f"DASK_{key.upper().replace('.', '__').replace('-', '_')}": value for key, value in DASK.items()}
    return {name: str(value) for name, value in (dask | KEEP_MEMORY).items()} | passed_on()
