"""Previews, reports and maps of a stack that is restored as a volume."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image

from nltile.engine.view import state_map
from nltile.images.header import Header
from nltile.images.opening import Source
from nltile.report import pictures, preview
from nltile.report.seams import seams_in_words
from nltile.tasks.denoise import Denoise
from tests.engine.recipes import Blurring, blurred, volume
from tests.helpers import assert_refused, cli, noisy, save_zarr

pytestmark = pytest.mark.usefixtures("in_tmp", "in_threads")


@pytest.fixture
def blurring(monkeypatch):
    """The boxes that denoising, which only blurs, has read."""
    boxes, restore = [], Blurring.restore
    monkeypatch.setattr(Denoise, "forms", lambda self: [])  # which saves their trial
    monkeypatch.setattr(Denoise, "recipe", lambda self, survey: Blurring())
    monkeypatch.setattr(Blurring, "restore", lambda *given: boxes.append(given[2].read) or restore(*given))
    return boxes


def test_a_preview_shows_a_plane_and_a_row_of_a_small_block(blurring, monkeypatch):
    monkeypatch.setattr(preview, "TIMING_SECONDS", 0)
    image = volume(40, 60, 70)
    image[17, 33, 30:40] = 30
    command = ["denoise", save_zarr("in.zarr", image), "out.zarr", "--axes=zyx", "--sigma=1", "--preview"]
    sheet = np.asarray(Image.open(cli(*command, "--region=10:22,20:40,25:55", "--json").json()["preview"]))
    assert sheet.shape[0] == 6 + (24 + 2 * 20) + (24 + 2 * 12)
    result = blurred(image)
    for top, expected in ((24, result[17, 20:40, 25:55]), (88, result[10:22, 33, 25:55])):
        panel = sheet[top : top + 2 * len(expected) : 2, 418:478:2, 0]
        assert np.corrcoef(panel.ravel(), expected.ravel())[0, 1] > 0.99
    monkeypatch.setattr(preview, "BLOCK_SIDE", 16)
    assert cli(*command).code == 0 and max(box.volume for box in blurring) == 16 * 30 * 36
    monkeypatch.setattr(preview, "LARGEST_BLOCK", 1000)
    assert_refused(cli(*command, "--region=:,:"), "at most 1,000 voxels")


@pytest.mark.parametrize("share", [0.3, 1])
def test_the_estimate_learns_what_a_halo_costs(share, blurring, monkeypatch):
    """By a clock that only tiles advance."""
    clock, restore = [0.0], Blurring.restore

    def timed(self, read, frame, number):
        core, whole = np.array([frame.core.shape, frame.read.shape])
        clock[0] += np.prod(core + share * (whole - core))
        return restore(self, read, frame, number)

    monkeypatch.setattr(Blurring, "restore", timed)
    monkeypatch.setattr("nltile.launch.workers.cores", lambda: 1)
    monkeypatch.setattr(preview, "time", SimpleNamespace(perf_counter=lambda: clock[0]))
    command = ["denoise", save_zarr("in.zarr", volume(40, 60, 70)), "out.zarr", "--axes=zyx", "--sigma=1"]
    facts = cli(*command, "--tile=32", "--preview", "--region=8:16,20:36,20:36", "--json").json()
    clock[0] = 0
    assert cli(*command, "--tile=32").code == 0
    assert facts["seconds"] == pytest.approx(clock[0], rel=0.01)


def test_a_dim_input_gets_a_range_of_its_own():
    header, pixels = Header({"z": 4, "y": 5, "x": 6}, "float32"), volume(1, 4, 5, 6)
    limits, note = pictures.brightened(pixels, header, (0, 10))
    assert limits == pytest.approx((0, 1), abs=0.02) and note == " (gain 10)"
    assert pictures.brightened(pixels, header, (0, 1.5)) == ((0, 1.5), "")


def test_a_view_from_the_side_has_the_voxels_shape():
    header = Header({"z": 4, "y": 5, "x": 6}, "float32", scale={"z": 0.3, "y": 0.1, "x": 0.1})
    pixels = volume(1, 4, 5, 6)
    _, side = pictures.views(header, header.box, pixels)
    assert np.array_equal(side.of(pixels, header.box), pixels[:, :, side.box.top].repeat(3, axis=1))


@pytest.mark.parametrize("axes", ["zyx", "tyx"])
def test_a_report_has_both_views(axes, blurring):
    flags = [f"--axes={axes}", "--sigma=1", "--tile=16", "--region=5:,:,:"]
    assert cli("denoise", save_zarr("in.zarr", volume(45, 20, 24)), "out.zarr", *flags).code == 0
    page = Path(cli("report", "out.zarr").out.strip()).read_text("utf-8")
    assert page.count('class="before"') == 2 and "of planes 5:45" in page
    assert all(
        words in page for words in ("xy 0:20", f"x{axes[0]} row", f"along {axes[0]}, none found", "3 slabs")
    )


def test_the_seam_measure_sees_a_seam_along_z():
    image = noisy(np.zeros((40, 30, 30)), 1)
    image[20:] += 3
    result = Source("", "zyx").wrap("image", image)
    assert "along z, possible" in seams_in_words(result, result.header.grid(30, 20))
    assert "along z" not in seams_in_words(result, result.header.grid(30))


def test_slabs_lie_apart_on_the_map():
    grid = Header({"z": 24, "y": 8, "x": 16}, "uint8").grid(8, 8)
    assert state_map(grid, np.arange(6) < 3, [3]) == ["dd dr", "     ", "ww   "]
