"""A task of a job that has ended writes nothing, however late it wakes."""

import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster

import nltile
from nltile.images import storage
from nltile.images.fence import Fence
from nltile.images.locations import place
from nltile.state import lease
from nltile.state.lease import Lease
from nltile.state.workspace import Workspace
from tests.helpers import (
    as_bytes,
    cli,
    convert,
    files,
    grey,
    level,
    meddling,
    noisy,
    on,
    records,
    spawn,
    wait_until,
)
from tests.servers import ON_S3

pytestmark = pytest.mark.usefixtures("in_tmp")
OLD, NEW = (as_bytes(noisy(grey(16, 300), seed=seed)) for seed in range(2))


class Stall:
    """Holds up the first write of a shard."""

    def __init__(self):
        self.reached, self.woken = threading.Event(), threading.Event()

    def __call__(self):
        if not self.reached.is_set():
            self.reached.set()
            assert self.woken.wait(60)


@pytest.fixture
def client_in_threads():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False, "protocol": "tcp"}
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:  # noqa: SIM117
        with Client(cluster, set_as_default=False) as client:
            yield client


def cancel_then_overwrite(out, stall, client, monkeypatch):
    monkeypatch.setattr(lease, "BEAT_SECONDS", 0.02)
    np.save("old.npy", OLD)
    with ThreadPoolExecutor(1) as pool:
        job = pool.submit(convert, "old.npy", out, tile=150, client=client)
        assert stall.reached.wait(60)
        Workspace.beside(out).lease.ask_to_cancel()
        assert "cancelled" in str(job.exception())
    convert(NEW, out, tile=150, overwrite=True)
    stall.woken.set()
    client.submit(int).result()  # the worker has one thread, so the stalled task has ended
    assert np.array_equal(nltile.denoise(out, sigma=0), NEW) and cli("verify", out).code == 0


@pytest.mark.parametrize("out", ["out.zarr", "out.tif"])
def test_a_task_that_stalls_just_before_its_rename(out, client_in_threads, monkeypatch):
    stall, replace = Stall(), Path.replace

    def renaming(path, target):
        if "/0/c/" in str(target):
            stall()
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", renaming)
    cancel_then_overwrite(out, stall, client_in_threads, monkeypatch)
    assert not Path(f"{out}.nltile/scratch").exists() and not list(Path(out).glob(".partial*"))


@pytest.mark.parametrize("where", ["before its look at the lease", "on the way to the store"])
def test_a_task_that_stalls_on_s3(where, client_in_threads, s3, bucket, monkeypatch):
    stall, write = Stall(), Fence.write

    def writing(fence, root, key, data):
        if key.startswith("0/c/"):
            stall()
        write(fence, root, key, data)

    if "lease" in where:
        monkeypatch.setattr(Fence, "write", writing)
    else:
        s3.rule = lambda request, usual: (
            stall() if request.method == "PUT" and "/0/c/" in request.path else None
        )
    cancel_then_overwrite("s3://scans/out.zarr", stall, client_in_threads, monkeypatch)


@pytest.mark.parametrize("store", ["disk", pytest.param("s3", marks=ON_S3)])
def test_a_new_driver_shuts_out_the_tasks_of_a_killed_one(store, request):
    root = (
        Path("out.zarr")
        if store == "disk"
        else request.getfixturevalue("bucket") and place("s3://scans/out.zarr")
    )
    shared = Lease(root.with_name("out.zarr.nltile"))
    with shared.held(threading.Event()) as killed, killed.fence.opened(root):
        killed.fence.write(root, "0", b"old")
        shared.release()
        with shared.held(threading.Event()) as new, new.fence.opened(root):
            new.fence.write(root, "0", b"new")
            for key in ("0", "1"):
                with pytest.raises((nltile.RunError, FileNotFoundError)):
                    killed.fence.write(root, key, b"old")
    assert storage.names_in(root) == ["0"] and storage.read_bytes(root / "0") == b"new"


def test_a_suspended_driver_that_was_followed_records_nothing(monkeypatch):
    monkeypatch.setattr(lease, "BEAT_SECONDS", 60)
    left = []

    def follow():
        Workspace(Path("out.zarr")).lease.release()
        convert(NEW, "out.zarr", tile=20, overwrite=True)
        left.append(files("out.zarr") | files("out.zarr.nltile"))
        monkeypatch.setattr(lease, "TRUSTED_SECONDS", 0)

    with meddling("restore", follow), pytest.raises(nltile.RunError, match="taken over"):
        convert(OLD, "out.zarr", tile=20)
    assert left == [files("out.zarr") | files("out.zarr.nltile")] and np.array_equal(level("out.zarr"), NEW)


@pytest.mark.lengthy
def test_a_worker_that_is_stopped_in_mid_tile():
    """With real signals, on a cluster that outlives both jobs."""
    np.save("old.npy", as_bytes(noisy(grey(1500, 1500))))
    new = as_bytes(grey(1500, 1500))
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        job = spawn(
            "denoise",
            "old.npy",
            "out.zarr",
            "--tile=500",
            "--model=nltv",
            "--set=rounds=1",
            "--set=iterations=200",
            *on(client),
        )
        wait_until(lambda: records("out.zarr", "restore"))
        os.kill(cluster.workers[0].pid, signal.SIGSTOP)
        try:
            job.send_signal(signal.SIGINT)
            assert job.wait() == 130
            convert(new, "out.zarr", tile=500, overwrite=True)
        finally:
            os.kill(cluster.workers[0].pid, signal.SIGCONT)
        client.submit(int).result()
    assert (level("out.zarr") != new).sum() == 0 and cli("verify", "out.zarr").code == 0
