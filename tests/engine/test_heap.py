import platform
import resource
import sys

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster

from nltile.engine.dask_executor import DaskExecutor
from nltile.engine.executors import Result
from nltile.launch.settings import KEEP_MEMORY

pytestmark = [
    pytest.mark.lengthy,
    pytest.mark.skipif(sys.platform != "linux" or platform.libc_ver()[0] != "glibc", reason="needs glibc"),
]
LASTING = []


def growing(tile):
    """Each tile's array is larger than the last, and something that lasts is allocated above it."""
    array = np.ones((300 + 10 * tile) << 20, np.uint8)
    LASTING.append(np.ones(len(array) // 30, np.uint8))
    return Result(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10)


def test_a_worker_does_not_hold_the_memory_of_two_tiles():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": "4GB"}
    with dask.config.set({"distributed.nanny.pre-spawn-environ": KEEP_MEMORY}):
        cluster = LocalCluster(n_workers=1, threads_per_worker=1, **options)
    with cluster, Client(cluster, set_as_default=False) as client:
        outcomes = DaskExecutor(client, 60).run("growing", growing, range(3))
        megabytes = [outcome.checksum for outcome in outcomes if outcome]
    assert len(megabytes) == 3 and max(megabytes) - min(megabytes) < 100
