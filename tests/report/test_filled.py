"""The report says what inpainting invented."""

import base64
import re
import shutil
from pathlib import Path

import imagecodecs
import numpy as np

import nltile
from nltile.report import filled
from tests.helpers import as_bytes, cli, grey, save_zarr


def outlines(page):
    found = re.findall(r'class="outline"[^>]*base64,([^"]*)', page)
    return [imagecodecs.png_decode(base64.b64decode(data))[..., 3] == 255 for data in found]


def test_a_region_is_outlined(tmp_path, monkeypatch):
    mask = np.zeros((140, 200), bool)
    mask[40:100, 80:130] = True
    paths = (
        save_zarr(tmp_path / "in.zarr", as_bytes(grey(140, 200))),
        save_zarr(tmp_path / "mask.zarr", mask, chunks=mask.shape),
    )
    out = nltile.inpaint(*paths, region="20:140,50:200", out=tmp_path / "out.zarr")
    monkeypatch.setattr(filled, "MAP_SIDE", 75)
    page = Path(cli("report", out).out.strip()).read_text("utf-8")
    expected = np.zeros((120, 150), bool)
    expected[[19, 80], 30:80] = expected[20:80, [29, 80]] = True
    small, crop = outlines(page)
    assert "invented" in page and "texture copied" in page and np.array_equal(crop, expected)
    assert small.shape == (60, 75) and small[9, 15:40].all() and small.sum() == 2 * (30 + 25)
    shutil.rmtree(paths[1])
    page = Path(cli("report", out).out.strip()).read_text("utf-8")
    assert "invented" in page and not outlines(page)
