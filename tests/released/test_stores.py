"""What a release stored still opens, verifies and resumes."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import nltile
from nltile.launch.profile import Profile
from tests.helpers import cli, files, level, on, psnr, records

STORES = Path(__file__).with_name("3144789") / "stores"


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    shutil.copytree(STORES, tmp_path, dirs_exist_ok=True)
    for path in [*tmp_path.glob("*.nltile/manifest.json"), *tmp_path.glob("*.nltile/job.toml")]:
        path.write_text(path.read_text().replace("/scans", str(tmp_path)))
    # The killed drivers last beat long ago, whatever this machine's clock says.
    for path in tmp_path.glob("*.nltile/driver.json"):
        path.write_text(json.dumps(json.loads(path.read_text()) | {"beat": 0}))
    monkeypatch.chdir(tmp_path)


def pixels(path):
    return nltile.denoise(path, sigma=0)


def assert_alike(result, expected):
    """Another processor rounds a few pixels the other way."""
    assert result.shape == expected.shape and psnr(result, expected) > 55


@pytest.mark.parametrize(
    ("out", "restore"),
    [
        ("finished.zarr", lambda: nltile.denoise("in.zarr", noise_model="noise.json")),
        ("finished-0.4.zarr", lambda: nltile.denoise("in.zarr", noise_model="noise.json")),
        ("finished.tif", lambda: nltile.deblur("in.zarr", "gaussian:1", tile=32)),
    ],
)
def test_a_finished_output(out, restore):
    before = files(out) or Path(out).read_bytes()
    assert_alike(pixels(out), restore())
    assert cli("verify", out).code == 0 and cli("report", out).code == 0
    assert "already finished" in cli("resume", out).out
    assert before == (files(out) or Path(out).read_bytes())


def test_a_finished_output_is_repaired(client):
    intact = level("finished.zarr")
    Path("finished.zarr/0/c/1/1").unlink()
    assert "missing: 0/c/1/1" in cli("verify", "finished.zarr").out
    assert cli("resume", "finished.zarr", *on(client)).code == 0 and cli("verify", "finished.zarr").code == 0
    assert_alike(level("finished.zarr"), intact)


@pytest.mark.parametrize(
    ("out", "done", "restore"),
    [
        ("one-round.zarr", 3, lambda: nltile.denoise("in.zarr", noise_model="noise.json")),
        (
            "rounds.zarr",
            14,
            lambda: nltile.denoise("in.zarr", tile=32, model="nltv", parameters={"rounds": 3}),
        ),
        ("staged.png", 3, lambda: nltile.inpaint("in.png", "mask.png", tile=32)),
    ],
)
def test_an_interrupted_job(out, done, restore, client):
    status = cli("status", out, "--json").json()
    assert (status["state"], status["tiles_done"]) == ("interrupted", done)
    assert "what it holds is intact" in cli("verify", out).out
    assert cli("resume", out, *on(client)).code == 0 and cli("verify", out).code == 0
    assert_alike(pixels(out), restore())


def test_the_call_that_began_a_job_finishes_it():
    """Its three tiles are compared, and stay on record if this machine makes the same bytes."""
    nltile.denoise("in.zarr", tile=32, out="one-round.zarr")
    same = files("one-round.zarr/0/c") == files("finished.zarr/0/c")
    assert records("one-round.zarr", "restore") == 9 or not same
    assert_alike(level("one-round.zarr"), level("finished.zarr"))


def test_a_job_file(client):
    text = Path("finished.tif.nltile/job.toml").read_text()
    Path("job.toml").write_text(text.replace("finished.tif", "again.tif"))
    assert cli("run", "job.toml", *on(client)).code == 0
    assert_alike(pixels("again.tif"), pixels("finished.tif"))


@pytest.mark.parametrize("noise_model", ["noise.json", "finished.zarr"])
def test_a_noise_model(noise_model):
    assert_alike(nltile.denoise("in.zarr", noise_model=noise_model), level("finished.zarr"))
    louder = pixels("in.zarr") + np.random.default_rng(0).normal(0, 20, (64, 96))
    told = nltile.denoise(louder, sigma=14.8, parameters={"polish": 0})
    assert_alike(nltile.denoise(louder, noise_model=noise_model), told)


def test_a_profile():
    profile = Profile.load("slurm.toml")
    assert (profile.kind, profile.cores, profile.max_jobs, profile.walltime) == ("slurm", 8, 10, "02:00:00")
    assert profile.memory_bytes == 16e9


def test_a_scheduler_file(client):
    contact = json.loads(Path("scheduler.json").read_text())
    Path("scheduler.json").write_text(json.dumps(contact | {"address": client.scheduler.address}))
    assert cli("denoise", "in.zarr", "new.zarr", "--scheduler", "scheduler.json").code == 0
