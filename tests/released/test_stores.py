"""What a release stored still opens, verifies and resumes."""

import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest

import nltile
from nltile.launch.profile import Profile
from nltile.models.groups import Groups
from tests.helpers import cli, files, level, on, psnr, records
from tests.released.record import RELEASES

since_c0bcf76 = pytest.mark.parametrize("here", RELEASES[1:], indirect=True)


@pytest.fixture(autouse=True, params=RELEASES)
def here(request, tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).with_name(request.param) / "stores", tmp_path, dirs_exist_ok=True)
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


@pytest.mark.parametrize("moved", [False, True])
def test_the_call_that_began_a_job_finishes_it(moved, monkeypatch):
    """Its three tiles stay on record if they come out the same here. Otherwise none is left among the new."""
    if moved:
        denoise = Groups.denoise
        monkeypatch.setattr(Groups, "denoise", lambda *given: (denoise(*given)[0] + 1, ()))
    fresh = files(nltile.denoise("in.zarr", tile=32, noise_model="noise.json", out="fresh.zarr") / "0/c")
    same = files("one-round.zarr/0/c").items() <= fresh.items()
    assert not (moved and same)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        nltile.denoise("in.zarr", tile=32, out="one-round.zarr")
    assert files("one-round.zarr/0/c") == fresh
    assert any("done again" in str(warning.message) for warning in caught) != same
    assert records("one-round.zarr", "restore") == (9 if same else 6)


@since_c0bcf76
def test_an_interrupted_export(in_threads):
    assert cli("resume", "compressed.tif", "--json").json()["tasks_run"] <= 2  # its tiles are kept
    assert cli("verify", "compressed.tif").code == 0
    assert np.array_equal(pixels("compressed.tif"), level("finished.zarr"))


@since_c0bcf76
def test_an_interrupted_volume_and_its_noise_model(in_threads):
    assert cli("resume", "stack.zarr").code == cli("verify", "stack.zarr").code == 0
    again = nltile.denoise("stack.tif", planes="together", noise_model="stack-noise.json")
    assert_alike(level("stack.zarr"), again)


def test_a_damaged_piece_without_a_table_of_checksums_is_made_again(in_threads):
    piece = Path("rounds.zarr.nltile/scratch/round-2/0/4.f32")
    piece.write_bytes(bytes(piece.stat().st_size))
    assert cli("resume", "rounds.zarr").code == 0
    again = nltile.denoise("in.zarr", tile=32, model="nltv", parameters={"rounds": 3})
    assert_alike(level("rounds.zarr"), again)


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
