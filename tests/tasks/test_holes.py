"""Masks are read as people mean them."""

import numpy as np
import pytest
import rasterio
from PIL import Image

import nltile
from nltile.job.tasks import InpaintJob
from nltile.run.request import Request
from tests.helpers import as_bytes, assert_refused, cli, colour, psnr

pytestmark = pytest.mark.usefixtures("in_tmp", "in_threads")
CLEAN = as_bytes(colour(64, 80) * 0.7 + 40)
HOLE = np.pad(np.ones((8, 16), bool), [(16, 40), (32, 32)])
SCRATCHED = np.where(HOLE[..., None], np.uint8(230), CLEAN)


def with_alpha(colours, opaque):
    return np.dstack([np.broadcast_to(np.uint8(colours), CLEAN.shape), np.uint8(255 * opaque)])


def painted(paint):
    return np.where(HOLE[..., None], np.uint8(paint), SCRATCHED)


MASKS = {
    "white on black.png": np.uint8(255) * HOLE,
    "red on a clear layer.png": with_alpha((255, 0, 0), HOLE),
    "black on a clear layer.png": with_alpha(0, HOLE),
    "only the damage kept.png": with_alpha(SCRATCHED, HOLE),
    "erased from a copy.png": with_alpha(SCRATCHED, ~HOLE),
    "softly erased.png": with_alpha(SCRATCHED, 1 - HOLE / 2),
    "erased from a darker copy.png": with_alpha(SCRATCHED // 2, ~HOLE),
    "erased from black.png": with_alpha(0, ~HOLE),
    "erased to white.png": painted(255),
    "erased to black.jpg": painted(0),
    "painted over.png": with_alpha(painted((255, 0, 0)), np.ones(HOLE.shape)),
}


@pytest.fixture(autouse=True)
def scan(in_tmp):
    Image.fromarray(SCRATCHED).save("in.png")


@pytest.mark.parametrize("name", MASKS)
def test_each_way_of_marking(name):
    Image.fromarray(MASKS[name]).save(name, quality=90)
    task = Request.open(InpaintJob("in.png", name)).task
    assert np.array_equal(task.holes_in(task.header.box), HOLE)


def test_a_mask_of_many_values_is_no_copy():
    """Here they even follow the image."""
    task = Request.open(InpaintJob(CLEAN[..., 0], CLEAN[..., 0] * (CLEAN[..., 0] > 170))).task
    assert np.array_equal(task.holes_in(task.header.box), CLEAN[..., 0] > 170)


def test_an_image_that_is_its_own_mask():
    Image.fromarray(MASKS["erased from a copy.png"]).save("in.png")
    assert "Filling 2.5% of the pixels" in cli("inpaint", "in.png", "out.png", "--mask", "in.png").err
    result = np.asarray(Image.open("out.png"))
    assert np.array_equal(result[~HOLE, :3], CLEAN[~HOLE]) and psnr(result[..., :3], CLEAN) > 35
    assert result[..., 3].min() == 255


def test_what_would_destroy_the_image_is_said():
    Image.fromarray(SCRATCHED // 2).save("picture.png")
    assert_refused(cli("inpaint", "in.png", "out.png", "--mask", "picture.png"), "picture of the same scene")
    Image.fromarray(~HOLE).save("inverted.png")
    assert "97.5% of it" in cli("inpaint", "in.png", "out.png", "--mask", "inverted.png", "--dry-run").err
    assert_refused(cli("inpaint", "in.png", "out.png", "--mask", "in.png"), "unchanged copy")


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_what_gdal_masks_is_filled():
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True):  # noqa: SIM117
        with rasterio.open("in.tif", "w", "GTiff", 80, 64, 3, dtype="uint8") as file:
            file.write(SCRATCHED.transpose(2, 0, 1))
            file.write_mask(~HOLE)
    with rasterio.open(nltile.inpaint("in.tif", out="out.tif")) as file:
        assert psnr(file.read().transpose(1, 2, 0), CLEAN) > 35 and file.dataset_mask().all()
