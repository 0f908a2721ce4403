"""One driver at a time, on any file system or store."""

import errno
import json
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

import nltile
from nltile.images.locations import place
from nltile.images.storage import names_in, write_whole
from nltile.state import lease
from nltile.state.lease import Lease
from tests.helpers import as_bytes, cli, grey, noisy, save_zarr
from tests.servers import ON_S3, s3_error

DEAD = json.dumps({"token": "old", "host": "elsewhere", "pid": 1, "started": 1, "beat": 0}).encode()


@pytest.fixture(params=["disk", pytest.param("s3", marks=ON_S3)])
def folder(request, tmp_path, monkeypatch):
    monkeypatch.setattr(lease, "SETTLING_SECONDS", 0.02)
    if request.param == "disk":
        return tmp_path / "out.zarr.nltile"
    request.getfixturevalue("bucket")
    return place("s3://scans/out.zarr.nltile")


@pytest.mark.parametrize("before", [None, DEAD, b""], ids=["free", "dead", "torn"])
def test_of_drivers_that_start_together_one_wins(before, folder, monkeypatch):
    """All have seen the same state. Then their writes land one by one, far apart."""
    if before is not None:
        write_whole(folder / "driver.json", before)
    together, own, create = threading.Barrier(3), threading.local(), lease.create

    def slow(write):
        def writing(*given):
            time.sleep(own.delay)
            return write(*given)

        return writing

    monkeypatch.setattr(lease, "create", slow(create))
    monkeypatch.setattr(lease, "write_whole", slow(write_whole))
    monkeypatch.setattr(lease, "BEAT_SECONDS", 60)

    def drive(delay):
        own.delay = delay
        with ExitStack() as stack:
            together.wait()
            try:
                return stack.enter_context(Lease(folder).held(threading.Event())) is not None
            except nltile.InputError:
                return False
            finally:
                together.wait()

    with ThreadPoolExecutor(3) as pool:
        assert sum(pool.map(drive, [0.2, 0.3, 0.4])) == 1
    assert names_in(folder) == []


def test_a_driver_that_died_while_taking_over_is_followed(folder, monkeypatch):
    write_whole(folder / "driver.json", DEAD)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(lease, "_described", lambda *given: DEAD.replace(b"old", b"next"))
        patch.setattr(lease, "write_whole", lambda *given: 1 / 0)
        Lease(folder).held(threading.Event()).__enter__()
    assert len(names_in(folder)) == 2
    with Lease(folder).held(threading.Event()):
        assert Lease(folder).holder()["pid"] == os.getpid() and names_in(folder) == ["driver.json"]


def test_a_store_without_conditional_writes(s3, bucket):
    s3.rule = lambda request, usual: s3_error("NotImplemented", 501) if request.if_none_match else None
    shared = Lease(place("s3://scans/out.zarr.nltile"))
    with shared.held(threading.Event()), pytest.raises(nltile.InputError, match="already writing"):
        shared.held(threading.Event()).__enter__()


def test_a_heartbeat_between_two_calls_does_not_fail_a_reader(s3, bucket):
    shared, beats = Lease(place("s3://scans/out.zarr.nltile")), []
    shared.write("token", os.getpid())

    def rule(request, usual):
        if request.method == "GET" and not beats:
            beats.append(bucket.pipe_file("scans/out.zarr.nltile/driver.json", DEAD))

    s3.rule = rule
    assert shared.holder() is None and beats


def test_keys_that_may_not_delete_get_past_an_old_cancel(s3, bucket, monkeypatch):
    monkeypatch.setattr(lease, "BEAT_SECONDS", 0.02)
    s3.rule = lambda request, usual: s3_error("AccessDenied", 403) if "delete" in request.args else None
    shared, first, second = Lease(place("s3://scans/out.zarr.nltile")), threading.Event(), threading.Event()
    with shared.held(first):
        shared.ask_to_cancel()
        assert first.wait(30)
    with shared.held(second):
        assert not second.wait(0.5)


def test_a_driver_in_another_container_of_this_host_is_alive(tmp_path):
    Lease(tmp_path).write("token", 2**22 + 1, namespace=1)
    assert Lease(tmp_path).holder()


@pytest.mark.parametrize("started", [-5, None], ids=["drifted", "hidden"])
def test_a_fresh_heartbeat_counts_where_start_times_do_not_match(started, tmp_path):
    Lease(tmp_path).write("token", os.getpid(), started=started)
    assert Lease(tmp_path).holder()
    Lease(tmp_path).write("token", os.getpid(), started=started, beat=time.time() - lease.STALE_SECONDS)
    assert not Lease(tmp_path).holder()


def test_on_its_own_machine_a_drivers_process_decides(tmp_path):
    Lease(tmp_path).write("token", os.getpid(), beat=0)
    assert Lease(tmp_path).holder()
    with subprocess.Popen(["true"]) as ended:
        pass
    Lease(tmp_path).write("token", ended.pid)
    assert not Lease(tmp_path).holder()


@pytest.mark.lengthy
@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS, 524])
def test_a_file_system_without_locks(number, tmp_path):
    """In every process: the driver, the scheduler, and the workers, which also compile."""
    (tmp_path / "sitecustomize.py").write_text(
        f"import fcntl\ndef refuse(*given): raise OSError({number}, 'No locks')\n"
        "fcntl.flock = fcntl.lockf = refuse"
    )
    source, out = save_zarr(tmp_path / "in.zarr", as_bytes(noisy(grey(60, 70)))), tmp_path / "out.zarr"
    cold = ["--tile=40", "--workers=2"] if number == errno.ENOLCK else []
    environment = {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
    environment |= {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} if cold else {}
    command = [sys.executable, "-m", "nltile", "denoise", source, out, "--model=tv", *cold]
    subprocess.run(command, env=os.environ | environment, check=True, timeout=100)
    assert cli("verify", out).code == 0
