"""A Dask cluster on this machine, on loopback only.

It runs in a session of its own. So Ctrl-C reaches only the driver, which can stop in good order, and the
scheduler's memory is not the driver's. It ends when its standard input closes, however the driver ends.
"""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from nltile.errors import RunError

LOOPBACK = "127.0.0.1"


@contextmanager
def local_cluster(workers: int) -> Iterator[str]:
    """Yields the scheduler's address."""
    with tempfile.TemporaryFile("w+") as log:
        command = [sys.executable, "-P", "-m", __name__, str(workers)]
        pipe = subprocess.PIPE
        with subprocess.Popen(
            command, stdin=pipe, stdout=pipe, stderr=log, text=True, start_new_session=True
        ) as host:
            assert host.stdout is not None
            address = host.stdout.readline().strip()
            if not address:
                log.seek(0)
                raise RunError(f"The local cluster did not start: {['no reason given', *log][-1].strip()}")
            yield address


def _host(workers: int) -> None:
    folder = tempfile.mkdtemp(prefix="nltile-dask-")
    try:
        import psutil
        from distributed import LocalCluster

        from nltile.machine import memory

        cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=memory() // workers,
            host=LOOPBACK,
            dashboard_address=f"{LOOPBACK}:8787",  # Dask moves to a free port if this one is taken
            worker_dashboard_address=f"{LOOPBACK}:0",
            local_directory=folder,
            scheduler_kwargs={"dashboard": True},
        )
        print(cluster.scheduler_address, flush=True)
        sys.stdin.read()
        # Workers hold nothing of value, and one in the middle of a tile would take seconds to close.
        for child in psutil.Process().children():
            with suppress(psutil.Error):
                if "resource_tracker" not in " ".join(child.cmdline()):  # it cleans up after us, then ends
                    child.send_signal(signal.SIGKILL)
    except BaseException as error:
        print(error, file=sys.stderr, flush=True)
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(0)


if __name__ == "__main__":
    _host(int(sys.argv[1]))
