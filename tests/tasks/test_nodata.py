"""Inpainting without a mask."""

import numpy as np
import pytest
import tifffile

import nltile
from tests.helpers import as_bytes, assert_refused, cli, colour, grey, psnr, save_zarr

CLEAN = grey(96, 96)
HOLES = np.pad(np.ones((4, 6), bool), ((40, 52), (45, 45)))


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("nodata", [None, 0])
def test_nan_and_nodata_need_no_mask(nodata):
    clean = colour(96, 96).clip(1, 255)
    image = (
        np.where(HOLES[..., None], np.nan, clean) if nodata is None else as_bytes(clean * ~HOLES[..., None])
    )
    tifffile.imwrite(
        "in.tif", image, photometric="rgb", extratags=[] if nodata is None else [(42113, "s", 0, "0")]
    )
    for grow in (0, 2):
        assert cli("inpaint", "in.tif", "out.tif", "--grow", grow, "--overwrite").code == 0
        result = tifffile.imread("out.tif")
        assert (
            psnr(result, nltile.inpaint(image, HOLES, grow=grow)) > 60
            and psnr(result[HOLES], clean[HOLES]) > 25
        )


def test_without_a_mask_there_must_be_something_to_fill():
    assert_refused(cli("inpaint", save_zarr("in.zarr", as_bytes(CLEAN)), "out.zarr"), "needs a mask")
    with pytest.warns(UserWarning, match="no NaN or nodata"):
        assert np.array_equal(nltile.inpaint(CLEAN), CLEAN)
    with pytest.raises(nltile.InputError, match="Every pixel"):
        nltile.inpaint(CLEAN * np.nan)
