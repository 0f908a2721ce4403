"""Job folders of formats 2 to 5 still open. In them, /scans stands for the folder that holds them."""

import json
import shutil
from pathlib import Path

import pytest
import tifffile

import nltile
from nltile.state.manifest import FORMAT
from tests.helpers import assert_refused, cli, files, level, on, psnr


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    for folder in ("format-2", "format-3", "format-4", "format-5"):  # the first two share an input
        shutil.copytree(Path(__file__).with_name(folder), tmp_path, dirs_exist_ok=True)
    for path in tmp_path.glob("*.nltile/manifest.json"):
        path.write_text(path.read_text().replace("/scans", str(tmp_path)))
    monkeypatch.chdir(tmp_path)


def test_an_interrupted_job(client):
    assert "interrupted: 8 of 12 tiles, round 2 of 2" in cli("status", "rounds.zarr").out
    assert cli("resume", "rounds.zarr", *on(client)).code == cli("verify", "rounds.zarr").code == 0
    assert psnr(level("rounds.zarr"), nltile.denoise("in.png", tile=32, model="nltv")) > 55


def test_a_region_that_was_made_in_one_stage(client):
    """It stays while it is intact. A repair does all of it again, with the whole image's weight."""
    before = files("region.zarr")
    assert cli("verify", "region.zarr").code == cli("report", "region.zarr").code == 0
    assert "already finished" in cli("resume", "region.zarr").out and files("region.zarr") == before
    Path("region.zarr/0/c/1/1").unlink()
    assert "other rounds" in cli("resume", "region.zarr", *on(client)).err
    assert cli("verify", "region.zarr").code == 0
    assert psnr(level("region.zarr"), nltile.denoise("in.png", model="nltv")[5:45, 10:60]) > 55


def test_tiffs_of_format_3(in_threads):
    """Their jobs name series 0, and know no labels."""
    assert cli("verify", "finished.tif").code == 0
    assert "already finished" in cli("convert", "in.png", "finished.tif", "--tile", 32).out
    assert "Resuming" in cli("denoise", "in.png", "half.tif", "--tile", 32, "--sigma", 10).err
    assert psnr(tifffile.imread("half.tif"), nltile.denoise("in.png", sigma=10)) > 55


STACK = ["denoise", "stack.tif", "begun.zarr", "--tile", 32, "--sigma", 10]


@pytest.mark.parametrize("command", [["resume", "begun.zarr"], STACK, [*STACK, "--planes", "apart"]])
def test_a_stack_of_format_4_goes_on_plane_by_plane(command, in_threads):
    assert (
        cli("verify", "whole.zarr").code == 0 and "what it holds is intact" in cli("verify", "begun.zarr").out
    )
    ran = cli(*command, "--json")
    assert "Resuming" in ran.err and (ran.json()["depth"], ran.json()["tiles"]) == (1, 8)
    assert cli("verify", "begun.zarr").code == 0 and psnr(level("begun.zarr"), level("whole.zarr")) > 55
    assert "already finished" in cli(*STACK).out


def test_a_stack_of_format_4_does_not_go_on_as_a_volume():
    assert_refused(cli(*STACK, "--planes", "together"), "different job", "now together")


TORN = ["inpaint", "torn.png", "filling.zarr", "--mask", "tear.png", "--tile", 64, "--sigma", 0]


@pytest.mark.parametrize("command", [["resume", "filling.zarr"], TORN, [*TORN, "--fill", "smooth"]])
def test_a_wide_hole_of_format_5_goes_on_smoothly(command, in_threads):
    assert "Resuming" in cli(*command).err and cli("verify", "filling.zarr").code == 0
    assert psnr(level("filling.zarr"), level("filled.zarr")) > 35  # texture would be near 20


def test_finished_jobs_of_format_5(in_threads):
    for out in ("filled.zarr", "slices.zarr"):
        assert cli("verify", out).code == cli("report", out).code == 0
    again = cli("tomography", "sinograms.tif", "slices.zarr", "--angles", "0:180:20", "--sigma", 1)
    assert "already finished" in again.out
    before = level("slices.zarr")
    Path("slices.zarr/0/c/1/0/0").unlink()
    assert cli("resume", "slices.zarr").code == cli("verify", "slices.zarr").code == 0
    assert psnr(level("slices.zarr"), before) > 35


def test_a_newer_format_is_refused():
    path = Path("region.zarr.nltile/manifest.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format": FORMAT + 1}))
    assert_refused(cli("status", "region.zarr"), "newer nltile")
