"""Batch queues: their scripts, and a real SLURM."""

import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import dask
import psutil
import pytest
import yaml

import nltile
from nltile.launch import batch
from nltile.launch.profile import Profile
from tests.helpers import (
    as_bytes,
    assert_refused,
    cli,
    files,
    grey,
    noisy,
    records,
    save_zarr,
    spawn,
    wait_until,
)

CLUSTER = Path(__file__).parents[2] / "cluster"
SLOW = ["--tile", 64, "--set", "step=4"]
needs_slurm = pytest.mark.skipif(
    "SLURM_CONF" not in os.environ, reason="needs a SLURM on loopback; .ci/slurm starts one"
)


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_zarr("in.zarr", as_bytes(noisy(grey(512, 512))), chunks=(128, 128))
    save_zarr("small.zarr", as_bytes(noisy(grey(60, 70))))
    return tmp_path


def state(out):
    return cli("status", out, "--json").json()["state"]


@pytest.mark.parametrize(
    ("walltime", "clock", "lifetime"), [("1-12:03:04", "36:03:04", 129_184), ("0:10:00", "00:10:00", 480)]
)
def test_workers_retire_before_the_wall_time_that_the_queue_is_given(walltime, clock, lifetime):
    options = batch.worker_options(Profile("slurm", walltime=walltime), Path("logs"), {})
    assert options["walltime"] == clock and f"--lifetime {lifetime}s" in " ".join(
        options["worker_extra_args"]
    )


@pytest.mark.parametrize("kind", ["slurm", "pbs", "sge", "lsf"])
def test_profiles_make_scripts_in_which_names_stay_text(kind, here):
    profile, name = (
        Profile.load(str(CLUSTER / f"{kind}.toml")),
        "a b; $(touch pwned) `touch pwned` '\"\n.zarr",
    )
    script = batch.driver_script(
        profile, ["-c", "import sys; print(sys.argv[1], end='')", name], {}, here / "my $log"
    )
    subprocess.run(["bash"], input=script, text=True, check=True)
    assert Path("my $log").read_text() == name and not Path("pwned").exists()
    options = batch.worker_options(profile, here, {"key": name})
    job = batch.cluster_class(kind).job_cls("tls://127.0.0.1:1", "worker", **options)
    words = shlex.split(job.job_script()[job.job_script().index(sys.executable) :])
    assert words[words.index("--tls-key") + 1] == name and words[words.index("--lifetime") + 1] == "6600s"


def test_the_dask_settings_are_ones_that_dask_has():
    def keys(tree, path=""):
        return [
            key
            for name, value in tree.items()
            for key in (keys(value, f"{path}{name}.") if isinstance(value, dict) else [path + name])
        ]

    assert all(
        dask.config.get(key.partition(".MALLOC_")[0], None) is not None  # the environment takes any name
        for key in keys(yaml.safe_load((CLUSTER / "dask.yaml").read_text()))
    )


def queue():
    listed = subprocess.run(
        ["squeue", "-h", "-o", "%i %j %T"], capture_output=True, text=True, check=True
    ).stdout
    return [line.split() for line in listed.splitlines()]


@pytest.fixture
def profile(here):
    settings = {
        "kind": "slurm",
        "max_jobs": 2,
        "interface": "lo",
        "shared_directory": str(here / "shared"),
        "wait": 100,
    }
    Path("slurm.toml").write_text(
        "".join(f"{name} = {json.dumps(value)}\n" for name, value in settings.items())
    )
    return "slurm.toml"


@needs_slurm
@pytest.mark.lengthy
def test_detached_on_slurm_with_a_cancelled_worker(profile, here):
    out = "my $out.zarr"
    assert "batch job" in cli("denoise", "in.zarr", out, *SLOW, "--cluster", profile, "--detach").out
    wait_until(lambda: records(out, "restore") >= 2 or state(out) != "running")
    assert state(out) == "running", Path(f"{out}.nltile/driver.log").read_text()
    victims = [number for number, name, _ in queue() if name == "nltile-worker"]
    assert len(victims) == 2
    environments = [
        p.environ() for p in psutil.process_iter(["cmdline"]) if "spawn_main" in str(p.info["cmdline"])
    ]
    working = [found for found in environments if found.get("SLURM_JOB_ID") in victims]
    assert working and all(found["MALLOC_TRIM_THRESHOLD_"] == str(1 << 30) for found in working)
    subprocess.run(["scancel", *victims], check=True)
    assert cli("status", out, "--watch").out.splitlines()[-1].startswith("done")
    assert files(out) == files(nltile.denoise("in.zarr", tile=64, parameters={"step": 4}, out="whole.zarr"))
    wait_until(lambda: not queue())
    assert any("tls://127.0.0.1" in path.read_text() for path in here.glob("shared/*/*.err"))
    assert not list(here.glob("shared/*/*.pem"))


@needs_slurm
@pytest.mark.lengthy
def test_the_only_batch_job_is_replaced_though_it_has_several_cores(profile):
    settings = Path(profile).read_text().replace("max_jobs = 2", "max_jobs = 1")
    Path(profile).write_text(f"{settings}cores = 2")
    flags = ["--model=tv", "--tile=64", "--set=iterations=5000", "--wait=40"]
    process = spawn("denoise", "in.zarr", "out.zarr", *flags, "--cluster", profile)
    wait_until(lambda: records("out.zarr", "round-1") >= 2)
    ((first, _, _),) = queue()
    subprocess.run(["scancel", "--signal=KILL", "--full", first], check=True)
    wait_until(lambda: process.poll() is not None or any(number != first for number, *_ in queue()))
    assert len(queue()) and process.wait() == 0, process.stderr.read()
    wait_until(lambda: not queue())


@needs_slurm
@pytest.mark.lengthy
def test_a_killed_driver_leaves_no_batch_jobs(profile):
    process = spawn("denoise", "in.zarr", "out.zarr", *SLOW, "--cluster", profile)
    wait_until(queue)
    process.kill()
    wait_until(lambda: not queue(), 40)


@needs_slurm
@pytest.mark.parametrize("flags", [[], ["--detach"]])
@pytest.mark.lengthy
def test_a_queue_that_refuses(profile, flags):
    Path(profile).write_text(Path(profile).read_text() + 'queue = "nowhere"')
    assert_refused(
        cli("denoise", "in.zarr", "out.zarr", "--cluster", profile, *flags), "refused", "partition"
    )
    assert cli("status", "out.zarr", "--json").json()["state"] == "failed"


@needs_slurm
@pytest.mark.lengthy
def test_the_queue_says_why_workers_do_not_come(profile):
    Path(profile).write_text('kind = "slurm"\nshared_directory = "shared"\ndirectives = ["--hold"]')
    assert_refused(cli("denoise", "in.zarr", "out.zarr", "--cluster", profile, "--wait", 8), "JobHeld")
