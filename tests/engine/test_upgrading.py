"""A job that another build of nltile began."""

import json
from pathlib import Path

import pytest

import nltile
from nltile.engine import executors, pyramid
from nltile.models import groups, variational
from nltile.state import ledger
from tests.helpers import as_bytes, cli, files, grey, meddling, noisy, records, save_zarr

IMAGE = as_bytes(noisy(grey(100, 600)))
OPTIONS = {"sigma": 20, "tile": 50, "preset": "fast"}


@pytest.fixture
def older(monkeypatch, tmp_path):
    """Patches that hold until `undo`."""
    monkeypatch.chdir(tmp_path)
    with pytest.MonkeyPatch.context() as patch:
        for module in (executors, ledger):
            patch.setattr(module, "build", lambda: "0.0.9")
        yield patch


def begin(stage, after, **options):
    with meddling(stage, lambda: 1 / 0, after), pytest.raises(ZeroDivisionError):
        nltile.denoise(IMAGE, out="out.zarr", **OPTIONS, **options)


def finish(**options):
    nltile.denoise(IMAGE, out="out.zarr", **OPTIONS, **options)
    assert files("out.zarr") == files(nltile.denoise(IMAGE, out="whole.zarr", **OPTIONS, **options))
    assert cli("verify", "out.zarr").code == 0


def makers(stage):
    lines = Path(f"out.zarr.nltile/ledger/{stage}.log").read_text().split("\n")[1:]
    return [json.loads(line[9:])[-1] for line in lines]


@pytest.mark.filterwarnings("error:.*done again")
@pytest.mark.parametrize(("model", "stage"), [("groups", "restore"), ("nltv", "round-2")])
def test_tiles_that_would_be_the_same_are_kept(model, stage, older):
    begin(stage, 20, model=model)
    older.undo()
    finish(model=model)
    assert makers(stage)[:20] == ["0.0.9"] * 20 and "0.0.9" not in makers(stage)[20:]
    assert records("out.zarr", stage) <= 24 + 6


def test_tiles_that_would_differ_are_done_again(older):
    older.setitem(groups.SCHEDULES, 2, [step._replace(gain=1.0) for step in groups.SCHEDULES[2]])
    begin("restore", 20)
    older.undo()
    with pytest.warns(UserWarning, match=r"nltile 0\.0\.9 began this job.* other results in restore"):
        finish()
    assert "0.0.9" not in makers("restore")


@pytest.mark.parametrize(
    ("changed", "stage", "after", "differs"),
    [
        (("GUIDE_NOISE", 0.2), "round-2", 20, "round-2"),
        (("GUIDE_NOISE", 0.2), "blend", 5, "round-2"),
        (("DISCREPANCY", 0.8), "round-2", 20, "round-2"),
        (("GUIDE_TAPS", (0.25, 0.5, 0.25)), "round-1", 24, "round-1"),
    ],
)
def test_a_change_in_any_round_is_found(changed, stage, after, differs, older):
    older.setattr(variational, *changed)
    begin(stage, after, model="nltv")
    older.undo()
    with pytest.warns(UserWarning, match=f"other results in {differs}"):
        finish(model="nltv")
    assert ("0.0.9" in makers("round-1")) == (differs == "round-2")


def test_another_number_of_rounds(older):
    older.setitem(variational.Nonlocal.presets, "fast", {"search": 7, "iterations": 8, "rounds": 3})
    begin("level-1", 2, model="nltv")
    older.undo()
    with pytest.warns(UserWarning, match="other rounds"):
        finish(model="nltv")


def test_a_changed_pyramid_costs_only_the_pyramid(older):
    older.setattr(pyramid, "halved", lambda channel, header: channel[::2, ::2])
    begin("level-1", 3)
    older.undo()
    with pytest.warns(UserWarning, match="other results in level-1"):
        finish()
    assert makers("restore") == ["0.0.9"] * 24


def test_a_finished_output_is_left_as_it_was_made(older):
    older.setitem(groups.SCHEDULES, 2, groups.SCHEDULES[1] * 2)
    before = files(nltile.denoise(IMAGE, out="out.zarr", **OPTIONS))
    older.undo()
    assert files(nltile.denoise(IMAGE, out="out.zarr", **OPTIONS)) == before


def test_a_repair_that_changes_the_result_makes_its_map_again(older):
    options = {"sigma": 20, "model": "ms-tv", "preset": "fast"}
    older.setattr(variational, "DISCREPANCY", 0.6)
    nltile.denoise(save_zarr("in.zarr", IMAGE), out="out.zarr", edges="edges.zarr", **options)
    older.undo()
    Path("out.zarr/0/c/0/0").unlink()
    assert cli("resume", "out.zarr").code == 0
    nltile.denoise(IMAGE, out="new.zarr", edges="new-edges.zarr", **options)
    assert files("edges.zarr") == files("new-edges.zarr")
