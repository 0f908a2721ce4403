"""Faults, with real processes. Each must end in the same bytes as an undisturbed run."""

import errno
import os
import random
import re
import shutil
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import psutil
import pytest
from distributed import Client, LocalCluster, Security

import nltile
from nltile.engine import dask_executor
from nltile.images import retries
from nltile.launch import preflight
from nltile.run import output
from nltile.state import lease
from nltile.state.workspace import Workspace
from nltile.version import build
from tests.helpers import (
    as_bytes,
    assert_refused,
    cli,
    files,
    grey,
    meddling,
    noisy,
    on,
    records,
    save_zarr,
    spawn,
    wait_until,
)

pytestmark = pytest.mark.lengthy
# The plainest model of several rounds, with tiles slow enough for a fault to strike among them.
OPTIONS = {"model": "tv", "sigma": 20, "tile": 100, "parameters": {"rounds": 2, "iterations": 400}}
FLAGS = ["--model=tv", "--sigma=20", "--tile=100", "--set=rounds=2", "--set=iterations=400"]


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    return save_zarr(
        tmp_path_factory.mktemp("faults") / "in.zarr", as_bytes(noisy(grey(500, 700))), chunks=(200, 200)
    )


@pytest.fixture(scope="module")
def undisturbed(scan):
    return {
        ending: nltile.denoise(scan, out=scan.with_name(f"whole.{ending}"), **OPTIONS)
        for ending in ("zarr", "tif")
    }


def family(process, word):
    return [
        child
        for child in psutil.Process(process.pid).children(recursive=True)
        if word in " ".join(child.cmdline())
    ]


def test_a_killed_worker(scan, undisturbed, tmp_path):
    out = tmp_path / "out.zarr"
    process = spawn("denoise", scan, out, *FLAGS, "--workers", 2)
    wait_until(lambda: records(out, "round-1") >= 3)
    listening = [
        c.laddr.ip
        for p in [psutil.Process(process.pid), *family(process, "")]
        for c in p.net_connections()
        if c.status == "LISTEN"
    ]
    assert len(listening) >= 4 and set(listening) == {"127.0.0.1"}
    random.Random(0).choice(family(process, "spawn_main")).kill()
    assert process.wait() == 0, process.stderr.read()
    assert files(out) == files(undisturbed["zarr"])


@pytest.mark.parametrize(
    ("number", "how", "said"),
    [
        (signal.SIGSEGV, "by signal 11", "Segmentation fault"),
        (signal.SIGHUP, "with code 1", "It was sent SIGHUP"),
    ],
)
def test_a_scheduler_that_ends_says_how(number, how, said, scan, undisturbed, tmp_path, client, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    out = tmp_path / "out.zarr"
    process = spawn("denoise", scan, out, *FLAGS, "--workers", 1)
    wait_until(lambda: records(out, "round-1") >= 3)
    family(process, "nltile.launch.scheduler_process")[0].send_signal(number)
    errors = process.communicate(timeout=90)[1]
    assert process.returncode == 1 and "scheduler was lost" in errors and "Traceback" not in errors, errors
    assert f"The scheduler's process ended {how}" in errors and said in errors, errors
    assert cli("resume", out, *on(client)).code == 0
    assert files(out) == files(undisturbed["zarr"])


def test_the_last_output_of_a_kept_cluster_is_shown(scan, in_tmp):
    assert cli("cluster", "up", "--workers", 1).code == 0
    (host,) = (child for child in psutil.Process().children() if "scheduler_process" in child.cmdline()[-1])
    with meddling("round-1", host.terminate):
        ran = cli(
            "denoise", scan, "out.zarr", *FLAGS, "--set=iterations=4000", "--scheduler=nltile-scheduler.json"
        )
    assert ran.code == 1 and "It was sent SIGTERM" in ran.err


def test_someone_elses_scheduler_that_forgives_nothing(scan, undisturbed, tmp_path):
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"allowed_failures": 0},
    }
    keys, out = Security.temporary(), tmp_path / "out.zarr"
    tls = {name: tmp_path / name for name in ("ca_file", "cert", "key")}
    for name, path in tls.items():
        path.write_text(keys.get_tls_config_for_role("client")[name])
    with LocalCluster(n_workers=1, threads_per_worker=1, security=keys, protocol="tls", **options) as cluster:
        process = spawn(
            "denoise",
            scan,
            out,
            *FLAGS,
            "--scheduler",
            cluster.scheduler_address,
            *(f"--tls-{name.replace('_', '-')}={path}" for name, path in tls.items()),
        )
        wait_until(lambda: records(out, "round-1") >= 3)
        os.kill(cluster.workers[0].pid, signal.SIGKILL)
        assert process.wait() == 0, process.stderr.read()
    assert files(out) == files(undisturbed["zarr"])


def test_a_store_that_fails_one_call_in_ten(scan, undisturbed, tmp_path, monkeypatch):
    rng, failures, opened = random.Random(0), [], Path.open

    def flaky(path, *arguments, **options):
        # Zarr's own reads come through here too.
        if str(path).startswith((str(tmp_path), str(scan))) and rng.random() < 0.1:
            failures.append(path)
            raise OSError(errno.EIO, "Input/output error")
        return opened(path, *arguments, **options)

    monkeypatch.setattr(retries, "FIRST_WAIT", 1e-5)
    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", flaky)
        out = nltile.denoise(scan, out=tmp_path / "out.zarr", **OPTIONS)
    assert len(failures) > 50 and files(out) == files(undisturbed["zarr"])


def test_a_full_disk(scan, undisturbed, tmp_path, client):
    """A limit on the size of files stands in for it: a piece does not fit."""
    out = tmp_path / "out.zarr"
    limited = ["bash", "-c", 'ulimit -f 40 && exec "$@"', "-", sys.executable, "-m", "nltile"]
    ran = subprocess.run(
        [*limited, "denoise", scan, out, *FLAGS, "--workers=1"], capture_output=True, text=True, check=False
    )
    assert (
        ran.returncode == 1
        and "File too large" in ran.stderr
        and "at tile" in ran.stderr
        and "Traceback" not in ran.stderr
    )
    assert cli("resume", out, *on(client)).code == 0
    assert files(out) == files(undisturbed["zarr"])


def test_a_cold_cache_under_several_workers(scan, undisturbed, tmp_path):
    process = spawn(
        "denoise",
        scan,
        tmp_path / "out.zarr",
        *FLAGS,
        "--workers",
        3,
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")},
    )
    assert process.wait() == 0, process.stderr.read()
    assert any(name.endswith(".nbc") for name in files(tmp_path / "cache"))
    assert files(tmp_path / "out.zarr") == files(undisturbed["zarr"])


def test_a_read_only_install_with_no_home(scan, undisturbed, tmp_path):
    """Root can write anywhere, so a plain file stands wherever a cache would make its folder."""
    site = shutil.copytree(
        Path(nltile.__file__).parent, tmp_path / "site/nltile", ignore=shutil.ignore_patterns("__pycache__")
    )
    for folder in [site, *filter(Path.is_dir, site.rglob("*"))]:
        (folder / "__pycache__").touch()
    environment = {
        name: value for name, value in os.environ.items() if name not in ("XDG_CACHE_HOME", "NUMBA_CACHE_DIR")
    }
    before = files(site)
    process = spawn(
        "denoise",
        scan,
        tmp_path / "out.zarr",
        *FLAGS,
        "--workers",
        1,
        cwd=tmp_path,
        env=environment | {"HOME": "/dev/null", "PYTHONPATH": str(site.parent)},
    )
    assert process.wait() == 0, process.stderr.read()
    assert files(site) == before and files(tmp_path / "out.zarr") == files(undisturbed["zarr"])


def test_no_workers(scan, tmp_path):
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        assert_refused(
            cli(
                "denoise",
                scan,
                tmp_path / "out.zarr",
                "--scheduler",
                cluster.scheduler_address,
                "--wait",
                0.5,
            ),
            "No worker joined",
        )
    assert not list(tmp_path.iterdir())


def answers_with_a_digit_more(ask, client, function):
    return {
        worker: f"{said}9" if function is build else said for worker, said in ask(client, function).items()
    }


def test_a_worker_on_another_python_is_sent_no_bytecode(scan, tmp_path):
    """cloudpickle rebuilds a function that travels by value with `_make_function`."""
    (tmp_path / "sitecustomize.py").write_text(
        "import cloudpickle, os, platform\n"
        "platform.python_version_tuple = lambda: ('3', '99', '1')\n"
        "cloudpickle.cloudpickle._make_function = lambda *given: os.abort()"
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        flags = ["--no-nanny", "--no-dashboard", "--host=127.0.0.1", "--dashboard-address=127.0.0.1:0"]
        with subprocess.Popen([*command, *flags], env=environment) as worker:
            try:
                ran = cli("denoise", scan, tmp_path / "out.zarr", "--scheduler", cluster.scheduler_address)
                assert worker.poll() is None
            finally:
                worker.kill()
    assert_refused(ran, "has Python 3.99", "must agree")


def test_workers_of_another_version(scan, tmp_path, client, monkeypatch):
    monkeypatch.setattr(preflight, "_answers", partial(answers_with_a_digit_more, preflight._answers))
    assert_refused(
        cli("denoise", scan, tmp_path / "out.zarr", *on(client)), f"version {build()}9", "must agree"
    )
    monkeypatch.undo()
    monkeypatch.setattr(dask_executor, "build", lambda: "9.9")  # as if they had joined later
    assert "the driver has 9.9" in cli("denoise", scan, tmp_path / "out.zarr", *on(client)).err


@pytest.mark.parametrize(
    ("hidden", "words"), [("in", "cannot see the input"), ("out", "does not share the file system")]
)
def test_workers_on_another_file_system(hidden, words, scan, tmp_path, client: Client, monkeypatch):
    """/proc/self/cwd is a different folder in each process."""
    monkeypatch.chdir(tmp_path)
    Path("in.zarr").symlink_to(scan)
    paths = (
        ("/proc/self/cwd/in.zarr", tmp_path / "out.zarr")
        if hidden == "in"
        else (scan, "/proc/self/cwd/out.zarr")
    )
    assert_refused(cli("denoise", *paths, *on(client)), words)
    assert not list(tmp_path.glob("out*"))


def test_joining_a_tiff_needs_no_worker(scan, undisturbed, tmp_path):
    """So it cannot outlast a worker's lifetime."""
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False, "protocol": "tcp"}
    with LocalCluster(n_workers=1, **options) as cluster, Client(cluster, set_as_default=False) as client:
        with meddling("compress-2", lambda: cluster.scale(0) or wait_until(lambda: not client.nthreads())):
            ran = cli("denoise", scan, tmp_path / "out.tif", *FLAGS, *on(client), "--wait", 1)
        assert not client.nthreads()
    assert ran.code == 0 and (tmp_path / "out.tif").read_bytes() == undisturbed["tif"].read_bytes()


@pytest.mark.parametrize("ending", ["tif", "png"])
def test_an_export_can_be_cancelled(ending, scan, tmp_path, monkeypatch):
    out, write = tmp_path / f"out.{ending}", output.export

    def cancelled_first(*given):
        Workspace(out).lease.ask_to_cancel()
        time.sleep(0.5)
        return write(*given)

    monkeypatch.setattr(lease, "BEAT_SECONDS", 0.02)
    monkeypatch.setattr(output, "export", cancelled_first)
    assert "cancelled" in cli("convert", scan, out).err
    assert not records(out, "export") and cli("status", out).out.startswith("cancelled")


def test_a_tile_that_outlasts_every_worker_fails(monkeypatch):
    def endless(tile):
        time.sleep(4)
        return 0, (), 0.0

    monkeypatch.setattr(dask_executor, "LONG_SECONDS", 0.05)
    monkeypatch.setattr(dask_executor, "_unpickled", lambda pickled: endless)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False, "protocol": "tcp"}
    with LocalCluster(n_workers=1, **options) as cluster, Client(cluster, set_as_default=False) as client:
        for outcome in dask_executor.DaskExecutor(client, 30).run("restore", abs, [7]):
            if outcome:
                break
            # As a worker's lifetime does it, which Dask counts as nobody's failure.
            (worker,) = cluster.workers.values()
            cluster.sync(worker.close, executor_wait=False)
            cluster.scale(0)
            wait_until(lambda: not cluster.workers)
            cluster.scale(1)
            wait_until(client.nthreads)
    assert outcome.tile == 7 and "longer wall time" in outcome.cause


def test_without_the_signals_that_windows_lacks(scan, tmp_path):
    kept = ("SIGABRT", "SIGFPE", "SIGILL", "SIGINT", "SIGSEGV", "SIGTERM", "SIG_DFL", "SIG_IGN")
    (tmp_path / "sitecustomize.py").write_text(
        "import signal\n"
        f"for name in [name for name in dir(signal) if name.startswith('SIG') and name not in {kept}]:\n"
        "    if name not in ('SIGKILL', 'SIG_BLOCK', 'SIG_UNBLOCK', 'SIG_SETMASK'): delattr(signal, name)"
    )  # on Linux, Python's own multiprocessing needs those four
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
    process = spawn("convert", scan, tmp_path / "out.zarr", "--tile", 400, "--workers", 1, env=environment)
    assert process.wait() == 0, process.stderr.read()
    source = "".join(path.read_text() for path in Path(nltile.__file__).parent.rglob("*.py"))
    assert set(re.findall(r"signal\.(SIG\w+)", source)) <= set(kept)
