"""Detached jobs, job files and kept clusters."""

import time
from pathlib import Path

import pytest

import nltile
from nltile.state.lease import Lease
from tests.helpers import (
    as_bytes,
    assert_refused,
    cli,
    files,
    grey,
    level,
    noisy,
    on,
    records,
    save_zarr,
    spawn,
    wait_until,
)

SLOW = ["--tile", 64, "--set", "step=4"]


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_zarr("in.zarr", as_bytes(noisy(grey(512, 512))), chunks=(128, 128))
    save_zarr("small.zarr", as_bytes(noisy(grey(60, 70))))
    return tmp_path


def state(out):
    return cli("status", out, "--json").json()["state"]


@pytest.mark.lengthy
def test_detach_cancel_resume_watch(here):
    assert cli("denoise", "in.zarr", "out.zarr", *SLOW, "--workers", 1, "--detach").code == 0
    assert state("out.zarr") == "running"
    assert_refused(cli("resume", "out.zarr"), "already writing")
    wait_until(lambda: records("out.zarr", "restore") >= 2)
    assert cli("cancel", "out.zarr").out.startswith("cancelled")
    assert records("out.zarr", "restore") < 64
    assert cli("resume", "out.zarr", "--detach").code == 0
    assert cli("status", "out.zarr", "--watch").out.splitlines()[-1] == "done: 64 of 64 tiles"
    assert (level("out.zarr") == nltile.denoise("in.zarr", parameters={"step": 4})).all()


def test_a_dead_driver_elsewhere_is_told_from_a_slow_one(here):
    folder = Path(f"{nltile.denoise('small.zarr', out='out.zarr')}.nltile")
    (folder / "state.json").write_text('{"name": "running"}')
    Lease(folder).write("token", 1, host="elsewhere", beat=time.time() - 20)
    assert state("out.zarr") == "running"
    assert_refused(cli("resume", "out.zarr"), "on elsewhere")
    Lease(folder).write("token", 1, host="elsewhere", beat=time.time() - 200)
    assert state("out.zarr") == "interrupted"
    assert cli("resume", "out.zarr").code == 0


def test_a_saved_job_file_reproduces_the_run(here, client):
    first = nltile.deblur(
        "small.zarr", "gaussian:1", model="nltv", parameters={"search": 9}, out="a b'\"\\.zarr"
    )
    text = Path(f"{first}.nltile/job.toml").read_text()
    lines = ["out = 'again.zarr'" if line.startswith("out =") else line for line in text.splitlines()]
    Path("job.toml").write_bytes("\r\n".join(lines).encode("utf-8-sig"))
    assert cli("run", "job.toml", *on(client)).code == 0
    assert files("again.zarr") == files(first)
    assert "already finished" in cli("run", f"{first}.nltile/job.toml").out


@pytest.mark.lengthy
def test_a_batch_carries_on_past_a_bad_file(here):
    Path("jobs").mkdir()
    Path("bad.zarr").write_text("not an image")
    Path("jobs/all.toml").write_text(
        'task = "denoise"\ninput = ["../[bs]*.zarr", "../in.zarr"]\nout = "clean/{name}.tif"\nsigma = 20'
    )
    ran = cli("run", "jobs/all.toml", "--workers", 1)
    assert ran.code == 1 and "1 of 3 inputs failed" in ran.err and "bad.zarr is not a Zarr" in ran.err
    assert sorted(path.name for path in Path("jobs/clean").glob("*.tif")) == ["in.tif", "small.tif"]


@pytest.mark.parametrize(
    ("command", "text", "words"),
    [
        (
            "run f.toml",
            'task = "denoise"\ninput = "in.zarr"\nout = "o.zarr"\nsigam = 3',
            "'sigam'; did you mean 'sigma'",
        ),
        ("run f.toml", 'task = "denoise"\ninput = "*.zarr"\nout = "o.zarr"', "{name}"),
        ("run f.toml", 'task = "denoise"\ninput = "*.gif"\nout = "o.zarr"', "No file matches"),
        ("run f.toml", 'task = "denoise"\ninput = "in.zarr"\nout = "o.zarr"\nsigma = "3"', "sigma must be"),
        ("run f.toml", "task = ", "Cannot read"),
        ("run f.toml", "format = 2", "newer nltile"),
        (
            "denoise in.zarr o.zarr --cluster f.toml",
            'kind = "slurm"\nwaltime = "1:00:00"',
            "did you mean 'walltime'",
        ),
        (
            "denoise in.zarr o.zarr --cluster f.toml",
            'kind = "slurm"\nqueue = "a\\nreboot"',
            "shell characters",
        ),
        ("denoise in.zarr o.zarr --cluster f.toml", 'kind = "slurm"\ncores = "8"', "whole number"),
        ("denoise s3://key:secret@bucket/in.zarr o.zarr", "", "no credentials"),
    ],
)
def test_refusals(command, text, words, here):
    Path("f.toml").write_text(text)
    ran = cli(*command.split())
    assert_refused(ran, words)
    assert "secret" not in ran.err and not list(here.glob("o.*"))


@pytest.mark.lengthy
def test_two_jobs_share_a_kept_cluster_and_its_page(here, browser):
    contact = cli("cluster", "up", "--workers", 2, "--json").json()
    try:
        names = ["<b>a.zarr", "b.zarr"]
        jobs = [
            spawn(
                "denoise",
                "in.zarr",
                name,
                "--tile=128",
                "--model=nltv",
                "--set=rounds=20",
                "--scheduler=nltile-scheduler.json",
            )
            for name in names
        ]
        # Dask's page comes first: ours reloads itself, which would abort a move away from it.
        browser.goto(f"{contact['dashboard']}/status")
        assert browser.locator("a[href$=nltile]").count() == 1
        wait_until(lambda: all(records(name, "round-2") for name in names))
        browser.goto(f"{contact['dashboard']}/nltile")
        text = browser.inner_text("body")
        assert "<b>a.zarr" in text and "b.zarr" in text and "Mpx/s" in text and "Time left" in text
        assert browser.locator("svg.map rect").count() == 2 * 16
        assert [job.wait() for job in jobs] == [0, 0] and files(names[0]) == files(names[1])
    finally:
        assert cli("cluster", "down").code == 0
    assert not Path("nltile-scheduler.json").exists()


@pytest.mark.lengthy
def test_s3_round_trip_with_resume(here, bucket):
    bucket.put("in.zarr", "scans/in.zarr", recursive=True)
    out, flags = "s3://scans/out.zarr", ["--model", "nltv", "--tile", 128, "--work-dir", "s3://scans/work"]
    process = spawn("denoise", "s3://scans/in.zarr", out, *flags, "--workers", 1)
    wait_until(lambda: bucket.glob("scans/out.zarr.nltile/ledger/round-2*") or process.poll() is not None)
    process.kill()
    logs = process.communicate()[1]
    assert state(out) == "interrupted", logs
    ran = cli("resume", out, "--json")
    assert ran.json()["tasks_run"] < 16 + 16 + 4 + 1 and cli("verify", out).code == 0
    bucket.get("scans/out.zarr", "copy.zarr", recursive=True)
    assert files("copy.zarr") == files(nltile.denoise("in.zarr", model="nltv", tile=128, out="local.zarr"))
    assert not bucket.find("scans/work")
    assert (
        nltile.denoise(nltile.denoise(out, sigma=0, out="s3://scans/out.tif").as_uri(), sigma=0)
        == level("copy.zarr")
    ).all()
    assert_refused(cli("denoise", "in.zarr", "s3://scans/in.zarr"), "already exists")
    assert_refused(cli("denoise", "in.zarr", "s3://nowhere/out.zarr"), "Cannot write")
    assert not any(
        b"-4711" in data for data in [*bucket.cat(bucket.find("scans")).values(), (logs + ran.err).encode()]
    )
