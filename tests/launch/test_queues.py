"""What batch queues answer, with scripts that stand in for their commands."""

import os
import shlex
import subprocess
from pathlib import Path

import pytest

from nltile.launch import batch, queues
from nltile.launch.profile import Profile
from tests.helpers import assert_refused, cli, grey, save_zarr

BANNER = "Maintenance on 20.12.2026: 512 nodes are down\n2026\n"
PBS_TABLE = "Job id  Name  User  Time Use S Queue\n4711.head  nltile  me  00:00:01 {} workq\n"
LSF_TABLE = "JOBID  USER  STAT  QUEUE  FROM_HOST\n4711   me    {}  normal  head\n"


@pytest.fixture
def answer(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")

    def script(command, out="", err="", code=0):
        lines = ["#!/bin/sh", "cat > /dev/null", f"printf %s {shlex.quote(out)}"]
        Path(command).write_text("\n".join([*lines, f"printf %s {shlex.quote(err)} >&2", f"exit {code}"]))
        Path(command).chmod(0o755)

    return script


@pytest.mark.parametrize(
    ("kind", "command", "line"),
    [
        ("slurm", "sbatch", "Submitted batch job 4711\nYou have used 85% of 9000 hours"),
        ("slurm", "sbatch", "Submitted batch job 4711 on cluster hpc2"),
        ("slurm", "sbatch", "4711;hpc2"),
        ("pbs", "qsub", "4711.pbs-01.example.org\n20.12.2026"),
        ("sge", "qsub", 'Your job 4711 ("nltile-worker") has been submitted'),
        ("lsf", "bsub", "Job <4711> is submitted to default queue <normal>."),
    ],
)
def test_the_id_is_found_among_a_banners_digits(kind, command, line, answer):
    answer(command, f"{BANNER}{line}\n")
    assert queues.submit(kind, "script") == (kind, "4711", "hpc2" if "hpc2" in line else "")


@pytest.mark.parametrize("flags", [["--detach"], pytest.param([], marks=pytest.mark.lengthy)])
@pytest.mark.parametrize(("stream", "code"), [("out", 0), ("err", 255)])
def test_lsf_refuses(stream, code, flags, answer):
    answer("bsub", **{stream: "Over 8 cores. Request aborted by esub. Job not submitted.\n"}, code=code)
    Path("lsf.toml").write_text('kind = "lsf"\ninterface = "lo"\nshared_directory = "shared"\nwait = 30')
    ran = cli("convert", save_zarr("in.zarr", grey(20, 20)), "out.zarr", "--cluster", "lsf.toml", *flags)
    assert_refused(ran, "The queue refused", "Request aborted by esub")


@pytest.mark.parametrize(
    ("kind", "command", "said", "queued"),
    [
        ("slurm", "squeue", ("   4711 main nltile me R 0:05 1 node\n",), True),
        ("slurm", "squeue", ("4711 main nltile me PD\n", "module gcc/9 is not found"), True),
        ("slurm", "squeue", ("Your quota is 14711 hours\n",), False),
        ("slurm", "squeue", ("", "slurm_load_jobs error: Invalid job id specified", 1), False),
        ("slurm", "squeue", ("", "slurm_load_jobs error: Unable to contact slurm controller", 1), True),
        ("pbs", "qstat", (PBS_TABLE.format("Q"),), True),
        ("pbs", "qstat", (PBS_TABLE.format("C"),), False),
        ("pbs", "qstat", ("", "qstat: 4711.head Job has finished, use -x or -H to obtain more", 35), False),
        ("pbs", "qstat", ("", "qstat: Unknown Job Id 4711.head", 153), False),
        ("sge", "qstat", ("=====\njob_number:                 4711\n",), True),
        ("sge", "qstat", ("", "Following jobs do not exist:\n4711", 1), False),
        ("lsf", "bjobs", (LSF_TABLE.format("PEND"),), True),
        ("lsf", "bjobs", (LSF_TABLE.format("EXIT"),), False),
        ("lsf", "bjobs", (LSF_TABLE.format("DONE"),), False),
        ("lsf", "bjobs", ("Job <4711> is not found\n",), False),
    ],
)
def test_whether_a_job_is_still_there(kind, command, said, queued, answer):
    answer(command, *said)
    assert queues.is_queued(queues.BatchJob(kind, "4711")) == queued


@pytest.fixture
def second_cluster(answer):
    """Its job 4711 waits until it is cancelled. The default cluster has none of that number."""
    there = 'case "$*" in *"-M hpc2"*) {};; *) echo "error: Invalid job id specified" >&2; exit 1;; esac'
    for command, text in {
        "sbatch": "cat > /dev/null; env > submitted; echo Submitted batch job 4711",
        "squeue": there.format("echo CLUSTER: hpc2; [ -e cancelled ] || echo 4711 main nltile me PD"),
        "scancel": f'echo "$*" >> scancel.log; {there.format("touch cancelled")}',
    }.items():
        answer(command)
        Path(command).write_text(f"#!/bin/sh\n{text}")
    profile = (
        'kind = "slurm"\ninterface = "lo"\nshared_directory = "shared"\ndirectives = ["--clusters=hpc2"]'
    )
    Path("slurm.toml").write_text(profile)
    return "convert", save_zarr("in.zarr", grey(20, 20)), "out.zarr", "--cluster", "slurm.toml"


def test_a_driver_that_is_queued_on_another_cluster(second_cluster):
    assert "batch job 4711," in cli(*second_cluster, "--detach").out
    assert (
        cli("status", "out.zarr").out.startswith("running") and Path("out.zarr.nltile/driver.json").exists()
    )
    assert cli("cancel", "out.zarr").out.startswith("cancelled") and Path("cancelled").exists()


@pytest.mark.lengthy
def test_workers_that_are_queued_on_another_cluster(second_cluster, monkeypatch):
    monkeypatch.setenv("SLURM_CLUSTERS", "hpc2")
    assert_refused(cli(*second_cluster, "--wait", 4), "No worker joined")
    assert set(Path("scancel.log").read_text().splitlines()) == {"4711 -M hpc2"}
    assert "SLURM_CLUSTERS=hpc2" in Path("submitted").read_text()


def test_a_driver_forgets_its_allocation_but_not_its_cluster(monkeypatch):
    monkeypatch.setattr(os, "environ", {"SLURM_JOB_ID": "7", "SLURM_CLUSTERS": "hpc2"})
    batch.forget_own_job()
    assert os.environ == {"SLURM_CLUSTERS": "hpc2"}


def worker_script(profile):
    options = batch.worker_options(profile, Path.cwd(), {})
    return batch.cluster_class(profile.kind).job_cls("tls://127.0.0.1:1", "worker", **options).job_script()


def test_sge_is_told_to_use_bash(answer):
    profile = Profile("sge", shared_directory="shared")
    assert "#$ -S /bin/bash" in worker_script(profile)
    assert "#$ -S /bin/bash" in batch.driver_script(profile, [], {}, Path("log"))
    assert worker_script(Profile("sge", directives=["-S /opt/bash"])).count("-S ") == 1


@pytest.mark.parametrize("kind", ["slurm", "pbs", "sge", "lsf"])
def test_batch_workers_get_the_settings_of_local_ones(kind, answer, monkeypatch):
    monkeypatch.setenv("NLTILE_ANONYMOUS", "maps; touch pwned")
    Path("python").write_text("#!/bin/sh\nenv")
    Path("python").chmod(0o755)
    script = worker_script(Profile(kind, python="./python", prologue=["export MALLOC_ARENA_MAX=2"]))
    ran = subprocess.run(
        ["bash"], input=script, text=True, capture_output=True, env={"PATH": os.defpath}, check=True
    )
    assert {
        "MALLOC_TRIM_THRESHOLD_=1073741824",
        "MALLOC_MMAP_MAX_=0",
        "MALLOC_ARENA_MAX=2",
        "DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE=False",
        "NLTILE_ANONYMOUS=maps; touch pwned",
    } <= set(ran.stdout.splitlines())
