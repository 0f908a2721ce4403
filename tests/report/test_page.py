"""The report."""

from pathlib import Path

import numpy as np
import pytest

import nltile
from nltile.images.opening import Source
from nltile.report.seams import seams_in_words
from nltile.tiling.grid import Grid
from tests.helpers import as_bytes, cli, colour, grey, noisy, save_zarr

SCAN = as_bytes(noisy(colour(300, 600)))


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
            "Noise spectrum",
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


@pytest.mark.parametrize(("strength", "words"), [(1, "holds no structure"), (3, "holds structure")])
def test_a_report_says_whether_picture_was_removed(tmp_path, strength, words):
    scan = save_zarr(tmp_path / "in.zarr", noisy(grey(200, 200), 8))
    out = nltile.denoise(scan, strength=strength, region="20:200,30:200", out=tmp_path / "out.zarr")
    assert words in Path(cli("report", out).out.strip()).read_text("utf-8")
