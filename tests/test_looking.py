"""Regions, previews, reports, and work that is skipped."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import nltile
from nltile.images.opening import Source
from nltile.models.groups import Groups
from nltile.report.seams import seams_in_words
from nltile.tiling.grid import Grid
from tests.helpers import as_bytes, assert_refused, cli, colour, grey, noisy, psnr, save_zarr

SCAN = as_bytes(noisy(colour(300, 600)))


def test_a_region_is_that_part_of_the_whole_result():
    assert np.array_equal(nltile.denoise(SCAN, region="101:190,333:"), nltile.denoise(SCAN)[101:190, 333:])
    mosaic = SCAN[:80, :80, 0]
    assert (
        psnr(
            nltile.demosaic(mosaic, "RGGB", region="11:50,3:40", model="nltv"),
            nltile.demosaic(mosaic, "RGGB", model="nltv")[11:50, 3:40],
        )
        > 50
    )
    holes = np.pad(np.ones((9, 9)), ((30, 41), (30, 41)))
    assert (
        psnr(nltile.inpaint(mosaic, holes, region="20:50,20:50"), nltile.inpaint(mosaic, holes)[20:50, 20:50])
        > 50
    )


def test_preview(tmp_path):
    scan = save_zarr(tmp_path / "in.zarr", SCAN)
    facts = cli(
        "denoise", scan, tmp_path / "out.zarr", "--preview", "--region", "20:220,100:300", "--json"
    ).json()
    assert facts["seconds"] > 0 and sorted(path.name for path in tmp_path.iterdir()) == [
        "in.zarr",
        "out.preview.png",
    ]
    panels = [np.asarray(Image.open(facts["preview"]))[24:224, 6 + 206 * n : 206 + 206 * n] for n in range(5)]
    assert np.array_equal(panels[0], SCAN[20:220, 100:300])
    assert np.array_equal(panels[2], nltile.denoise(SCAN)[20:220, 100:300])
    assert psnr(panels[1], panels[0]) > psnr(panels[2], panels[0]) > psnr(panels[3], panels[0])
    assert np.corrcoef(panels[4].ravel(), (panels[0] - panels[2].astype(float)).ravel())[0, 1] > 0.99
    assert_refused(
        cli("denoise", scan, tmp_path / "out.zarr", "--preview", "--region", "0:900,0:10"), "must lie within"
    )


@pytest.mark.parametrize(
    "command", ["upscale --factor 2", "demosaic --pattern RGGB", "tomography", "deblur --psf box:3"]
)
def test_every_kind_of_task_can_be_previewed(command, tmp_path):
    scan = save_zarr(tmp_path / "in.zarr", noisy(grey(40, 50)))
    sheet = Image.open(
        cli(*command.split(), scan, tmp_path / "out.zarr", "--preview", "--json").json()["preview"]
    )
    panels = [np.asarray(sheet)[24:60, 6 + 206 * n : 46 + 206 * n] for n in range(5)]
    assert all(panel.std() > 2 for panel in panels)


def test_report(tmp_path, browser):
    name = "<img src=x onerror=alert(1)>"
    out = nltile.denoise(
        save_zarr(tmp_path / f"{name}in.zarr", SCAN), model="nltv", tile=150, out=tmp_path / f"{name}.zarr"
    )
    requests = []
    browser.on("request", lambda request: requests.append(request.url))
    browser.goto(tmp_path.joinpath(cli("report", out).out.strip()).as_uri())
    assert len([url for url in requests if not url.startswith("data:")]) == 1
    text = browser.inner_text("body")
    assert all(
        words in text
        for words in (
            f"{name}.zarr",
            f"{name}in.zarr",
            "Noise curve",
            "Convergence",
            "Seams",
            'model = "nltv"',
        )
    )
    assert browser.locator("svg.map rect").count() == 8 and browser.locator("img.residual").count() >= 2
    assert browser.locator("img.before").first.evaluate("image => image.width == image.naturalWidth")
    looks = []
    for position in ("0", "100"):
        browser.locator("input").first.fill(position)
        looks.append(browser.locator(".pair").first.screenshot())
    assert looks[0] != looks[1]


def test_the_seam_measure_sees_a_seam():
    image = noisy(np.zeros((200, 200)), 1)
    steps = 3 * np.kron([[0, 1], [1, 0]], np.ones((100, 100)))
    smooth, stepped = (Source("").wrap("image", array) for array in (image, image + steps))
    grid = Grid(smooth.header.box, 100)
    assert seams_in_words(smooth, grid).startswith("none found")
    assert seams_in_words(stepped, grid).startswith("possible: the step across tile borders is 2.")


def test_a_report_shows_no_input_that_has_changed(tmp_path):
    np.save(tmp_path / "in.npy", SCAN[:60, :60])
    page = Path(cli("report", nltile.denoise(tmp_path / "in.npy", out=tmp_path / "out.zarr")).out.strip())
    assert 'class="before"' in page.read_text()
    np.save(tmp_path / "in.npy", SCAN[60:120, :60])
    cli("report", tmp_path / "out.zarr")
    assert 'class="before"' not in page.read_text() and 'class="after"' in page.read_text()


def test_a_preview_of_inpainting_shows_the_hole(tmp_path):
    image, mask = as_bytes(grey(300, 900)), np.zeros((300, 900), np.uint8)
    image[:, 500:], mask[100:110, 850:860] = 90, 1
    image[mask > 0] = 255
    paths = [save_zarr(tmp_path / name, array) for name, array in (("in.zarr", image), ("mask.zarr", mask))]
    ran = cli("inpaint", paths[0], tmp_path / "out.zarr", "--mask", paths[1], "--preview", "--json")
    row = np.asarray(Image.open(ran.json()["preview"]))[24:280, :, 0]
    assert (row[:, 6:262] > 250).sum() == 100 and np.ptp(row[:, 530:786]) < 3


@pytest.mark.parametrize("blank", [7, np.nan])
def test_blank_tiles_are_skipped(blank, monkeypatch):
    image, calls = np.full((40, 1000), blank, np.float32), []
    image[:, :60] = noisy(grey(40, 60))
    for name, real in {"denoise": Groups.denoise, "invert": Groups.invert}.items():
        monkeypatch.setattr(Groups, name, lambda *given, real=real: calls.append(1) or real(*given))
    for result in (
        nltile.denoise(image, sigma=20, tile=250),
        nltile.deblur(image, "box:3", sigma=20, tile=250),
    ):
        np.testing.assert_allclose(result[:, 250:], image[:, 250:], atol=1e-4)
    assert len(calls) == 2


@pytest.mark.slow
def test_a_first_run_says_that_it_is_compiling(tmp_path):
    Image.fromarray(SCAN[:50, :50, 0]).save(tmp_path / "in.png")
    command = [
        sys.executable,
        "-m",
        "nltile",
        "denoise",
        tmp_path / "in.png",
        tmp_path / "out.png",
        "--model=nlmeans",
        "--overwrite",
    ]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    logs = [
        subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stderr
        for _ in range(2)
    ]
    assert ["Compiling" in log for log in logs] == [True, False]
