import numpy as np
from distributed import LocalCluster

from tests.helpers import assert_refused, cli


def test_a_worker_needs_the_memory_of_a_tile_for_each_thread(in_tmp):
    np.save("in.npy", np.zeros((2048, 4096), np.uint8))
    command = ["denoise", "in.npy", "out.zarr", "--sigma=5", "--model=rnltv", "--tile=1024"]
    for_one = cli(*command, "--dry-run", "--json").json()["worker_bytes"]
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False, "protocol": "tcp"}
    with LocalCluster(n_workers=1, threads_per_worker=8, memory_limit=4 * for_one, **options) as cluster:
        assert_refused(cli(*command, "--scheduler", cluster.scheduler_address), "of memory per worker")
