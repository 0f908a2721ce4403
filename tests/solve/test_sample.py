"""Scans that are nearly empty, and what is said of scans with nothing to remove."""

import numpy as np
import pytest
import zarr
from skimage import data

import nltile
from nltile.images.opening import Source
from nltile.images.sampling import sample_boxes
from nltile.solve.sample import sample
from tests.helpers import as_bytes, cli, grey, noisy, psnr, save_zarr

CLEAN = grey(150, 150) * 0.7 + 40
SPOT = np.s_[2050:2200, 4000:4150]


def misses(image, spot):
    covered = np.zeros(image.shape, bool)
    for box in sample_boxes(Source("").wrap("image", image)):
        covered[box.top : box.bottom, box.left : box.right] = True
    return not covered[spot].any()


@pytest.mark.parametrize("blank", [0, 255, np.nan])
def test_content_between_the_windows_is_found(blank):
    image = np.full((4200, 4200), blank, np.float32)
    image[SPOT] = noisy(CLEAN, 15)
    assert misses(image, SPOT)
    assert psnr(nltile.denoise(image, region="2050:2200,4000:4150"), CLEAN) > psnr(image[SPOT], CLEAN) + 5


def test_content_is_found_in_the_dark_s_noise():
    image = noisy(np.zeros((4200, 4200)), 1)
    image[SPOT] = noisy(CLEAN, 15)
    assert any(window.max() > 100 for window in sample(Source("").wrap("image", image)).values())


def test_only_stored_chunks_of_a_huge_stack_are_searched(tmp_path):
    shape = (3, 400_000, 400_000)
    array = zarr.create_array(tmp_path / "in.zarr", shape=shape, chunks=(2, 500, 500), dtype="uint8")
    array[2, 123_400:123_550, 321_000:321_150] = as_bytes(noisy(CLEAN, 15))
    sigma = cli("info", tmp_path / "in.zarr", "--axes", "zyx", "--json").json()["sigma"]
    assert sigma == pytest.approx([15], rel=0.15)


@pytest.mark.parametrize("flag", ["--dry-run", "--preview"])
def test_a_clean_scan_is_pointed_out(flag, tmp_path):
    clean, grainy = (save_zarr(tmp_path / f"{n}.zarr", noisy(data.camera()[:256], n)) for n in (0, 15))
    said, usual = (cli("denoise", scan, tmp_path / "out.zarr", flag).err for scan in (clean, grainy))
    assert "next to no noise" in said and ("strengths look the same" in said) == (flag == "--preview")
    assert "Warning" not in usual


def test_a_stored_job_says_so_too(tmp_path):
    with pytest.warns(UserWarning, match="next to no noise"):
        nltile.denoise(data.camera()[:256], out=tmp_path / "out.zarr")


def test_stripes_are_pointed_out(tmp_path):
    plain = noisy(grey(256, 256), 3)
    striped = save_zarr(tmp_path / "a.zarr", plain + noisy(np.zeros(256), 6))
    hint = "vertical stripes, which 'nltile destripe' removes"
    assert (
        hint in cli("info", striped).out
        and hint in cli("denoise", striped, tmp_path / "o.zarr", "--dry-run").out
    )
    assert "destripe" not in cli("info", save_zarr(tmp_path / "b.zarr", plain)).out
