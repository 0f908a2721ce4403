"""The ledger: kills, changed requests, and damage."""

import os
import shutil
import signal
import sys
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import pytest
import zarr

import nltile
from nltile.engine.stores import Shards
from nltile.tiling.box import Halo
from tests.engine import recipes
from tests.helpers import (
    as_bytes,
    assert_refused,
    cli,
    files,
    grey,
    level,
    meddling,
    noisy,
    on,
    records,
    save_zarr,
    spawn,
    wait_until,
)


@pytest.fixture
def scan(tmp_path):
    return save_zarr(tmp_path / "in.zarr", as_bytes(noisy(grey(300, 400))), chunks=(100, 100))


@pytest.fixture
def unfinished(scan, tmp_path, monkeypatch):
    """A job that failed on its eighth tile."""
    write = Shards.write

    def fail(store, tile, pixels):
        if tile.index >= 7:
            raise OSError(28, "No space left on device")
        return write(store, tile, pixels)

    with monkeypatch.context() as patch:
        patch.setattr(Shards, "write", fail)
        with pytest.raises(nltile.RunError, match=r"at tile \d+:\d+,\d+:\d+: No space left"):
            nltile.denoise(scan, sigma=20, tile=100, out=tmp_path / "out.zarr")
    return tmp_path / "out.zarr"


@pytest.mark.parametrize("number", [signal.SIGKILL, pytest.param(signal.SIGINT, marks=pytest.mark.lengthy)])
def test_the_same_command_redoes_only_unfinished_tiles(number, scan, tmp_path, client):
    out = tmp_path / "out.zarr"
    command = ["convert", scan, out, "--tile", 20]
    process = spawn(*command, "--workers", 1)
    wait_until(lambda: records(out, "restore") >= 5)
    children = psutil.Process(process.pid).children(recursive=True)
    os.killpg(process.pid, number)
    assert "Traceback" not in process.communicate()[1]
    wait_until(lambda: not any(child.is_running() and child.status() != "zombie" for child in children))
    status = cli("status", out, "--json").json()
    assert status["state"] == "interrupted" and 0 < status["tiles_done"] < status["tiles_total"]
    assert "ome" not in zarr.open_group(out, mode="r").attrs

    assert cli(*command, *on(client)).code == 0
    assert records(out, "restore") == status["tiles_total"]
    assert np.array_equal(level(out), zarr.open_array(scan)[...]) and cli("verify", out).code == 0


def test_a_job_that_is_stopped_in_every_stage(tmp_path, monkeypatch):
    out = tmp_path / "out.tif"
    run = partial(
        recipes.run, monkeypatch, recipes.Blurring(rounds=2, halo=Halo(0, 5, 3)), grey(40, 300), tile=40
    )
    stages = {"round-1": 8, "round-2": 8, "blend": 8, "level-1": 4, "compress-0": 1, "export": 1}
    for stage, tiles in stages.items():
        with meddling(stage, sys.exit, -(-tiles // 2)), pytest.raises(SystemExit):
            run(out=out)
        assert cli("status", out, "--json").json()["state"] == "interrupted"
    assert run(out=out).read_bytes() == run(out=tmp_path / "whole.tif").read_bytes()
    assert {stage: records(out, stage) for stage in stages} == stages


def test_resume_finishes_a_failed_job(unfinished, scan, tmp_path, client):
    status = cli("status", unfinished, "--json").json()
    assert (status["state"], status["tiles_total"]) == ("failed", 12) and "No space" in status["error"]
    assert cli("verify", unfinished).code == 1
    assert (
        cli("resume", unfinished, "--json", *on(client)).json()["tasks_run"] == 12 - status["tiles_done"] + 4
    )
    assert files(unfinished) == files(nltile.denoise(scan, sigma=20, tile=100, out=tmp_path / "whole.zarr"))


def test_a_different_job_is_refused_by_name(unfinished, scan):
    before = files(unfinished)
    assert_refused(cli("denoise", scan, unfinished, "--sigma", 21, "--tile", 100), "sigma was 20, now 21")
    assert_refused(
        cli("denoise", scan, unfinished, "--sigma", 20, "--tile", 100, "--set", "step=5"),
        "step was unset, now 5",
    )
    zarr.open_array(scan)[299, 399] ^= 1
    assert_refused(cli("denoise", scan, unfinished, "--sigma", 20, "--tile", 100), "the input has changed")
    assert_refused(cli("resume", unfinished), "the input has changed")
    assert files(unfinished) == before


def test_a_copied_input_is_the_same_input(unfinished, scan, tmp_path):
    copy = shutil.copytree(scan, tmp_path / "copy.zarr", copy_function=shutil.copyfile)
    nltile.denoise(copy, sigma=20, tile=100, out=unfinished, overwrite=True)
    assert records(unfinished, "restore") == 12 and cli("verify", unfinished).code == 0


def test_a_torn_record_costs_one_tile(unfinished, client):
    ledger, done = Path(f"{unfinished}.nltile/ledger/restore.log"), records(unfinished, "restore")
    ledger.write_bytes(ledger.read_bytes()[:-3])
    assert cli("status", unfinished, "--json").json()["tiles_done"] == done - 1
    assert cli("resume", unfinished, *on(client)).code == 0
    assert cli("verify", unfinished).code == 0


def test_a_record_with_a_wrong_digit_is_not_believed(scan, tmp_path, monkeypatch):
    """It still parses, and its sum would steer the next round."""
    options, out = {"model": "nltv", "preset": "fast", "sigma": 20, "tile": 100}, tmp_path / "out.zarr"
    with monkeypatch.context() as patch, pytest.raises(nltile.RunError):
        patch.setattr(Shards, "write", lambda *arguments: 1 / 0)
        nltile.denoise(scan, out=out, **options)
    ledger = Path(f"{out}.nltile/ledger/round-1.log")
    Path(f"{out}.nltile/ledger/round-2.log").unlink()
    ledger.write_bytes(ledger.read_bytes().replace(b", [", b", [9", 1))
    assert cli("status", out, "--json").json()["tiles_done"] == 11
    nltile.denoise(scan, out=out, **options)
    assert files(out) == files(nltile.denoise(scan, out=tmp_path / "whole.zarr", **options))


@pytest.mark.parametrize("model", ["groups", pytest.param("nltv", marks=pytest.mark.lengthy)])
def test_verify_finds_damage_and_resume_repairs_it(model, scan, tmp_path, client):
    out = nltile.denoise(scan, model=model, tile=64, out=tmp_path / "out.zarr")
    intact = files(out)
    assert cli("verify", out).code == 0
    (out / "0/c/0/0").unlink()
    (out / "0/c/0/1").write_bytes(b"")
    (out / "1/c/1/1").write_bytes(intact["1/c/1/1"][:50] + b"?!" + intact["1/c/1/1"][52:])
    (out / "1/zarr.json").write_bytes(b"{")
    report = cli("verify", out)
    assert report.code == 1
    assert report.out.splitlines()[:4] == [
        "missing: 0/c/0/0",
        "empty: 0/c/0/1",
        "corrupt: 1/c/1/1",
        "corrupt: 1/zarr.json",
    ]
    # The two tiles lie under one of level 1. With rounds, they need those around them from the round before.
    assert cli("resume", out, "--json", *on(client)).json()["tasks_run"] == (
        4 if model == "groups" else 4 + 6 + 12
    )
    assert files(out) == intact


def test_resume_repairs_a_file(scan, tmp_path, client):
    out = nltile.denoise(scan, out=tmp_path / "out.tif")
    intact = out.read_bytes()
    out.write_bytes(intact[:-10])
    assert "corrupt" in cli("verify", out).out
    assert_refused(cli("denoise", scan, out), "has changed since")
    assert cli("resume", out, *on(client)).code == 0
    assert out.read_bytes() == intact


def test_a_finished_job_is_left_alone(scan, tmp_path):
    out = nltile.denoise(scan, out=tmp_path / "out.zarr")
    dates = [path.stat().st_mtime_ns for path in out.rglob("*")]
    assert "already finished" in cli("denoise", scan, out).out
    assert "already finished" in cli("resume", out).out
    assert dates == [path.stat().st_mtime_ns for path in out.rglob("*")]


def test_a_deleted_output_starts_afresh(scan, tmp_path):
    shutil.rmtree(nltile.denoise(scan, out=tmp_path / "out.zarr"))
    assert cli("verify", nltile.denoise(scan, sigma=5, out=tmp_path / "out.zarr")).code == 0


def test_work_dir_holds_the_scratch_and_is_left_as_found(scan, tmp_path, monkeypatch):
    (tmp_path / "work").mkdir()
    (tmp_path / "work/mine.txt").write_text("mine")
    with monkeypatch.context() as patch, pytest.raises(nltile.RunError):
        patch.setattr(Shards, "write", lambda *arguments: 1 / 0)
        nltile.denoise(scan, model="nltv", out=tmp_path / "out.zarr", work_dir=tmp_path / "work")
    assert any("round-2" in name for name in files(tmp_path / "work"))
    nltile.denoise(scan, model="nltv", out=tmp_path / "out.zarr")
    assert records(tmp_path / "out.zarr", "round-2") == 1
    assert files(tmp_path / "work") == {"mine.txt": b"mine"}


def test_an_array_is_fingerprinted_too(tmp_path):
    image = noisy(grey())
    nltile.denoise(image, sigma=20, out=tmp_path / "out.zarr")
    with pytest.raises(nltile.InputError, match="the input has changed"):
        nltile.denoise(np.flip(image), sigma=20, out=tmp_path / "out.zarr")
