"""Noise that is given, not estimated."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile

import nltile
from tests.helpers import cli, colour, grey, mosaic, noisy, psnr, save_zarr

CLEAN = grey(96, 96)
HOLES = np.pad(np.ones((4, 6), bool), ((40, 52), (45, 45)))


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def noise_model():
    """Of σ 10, on 8 bits."""
    assert (
        cli("info", save_zarr("first.zarr", noisy(CLEAN, 10, seed=1)), "--noise-out", "noise.json").code == 0
    )
    return "noise.json"


@pytest.mark.parametrize("noise", ["auto", "gaussian", "poisson"])
def test_sigma_zero_means_no_noise_of_any_kind(noise):
    counts = np.random.default_rng(0).poisson(CLEAN).astype(np.uint16)
    assert np.array_equal(nltile.denoise(counts, sigma=0, noise=noise), counts)
    assert np.array_equal(
        nltile.deblur(counts, "box:3", sigma=0, noise=noise), nltile.deblur(counts, "box:3", sigma=0)
    )


@pytest.mark.filterwarnings("error:.*another scale")
def test_inpaint_and_recover_take_a_noise_model(noise_model):
    image, sensing = noisy(CLEAN, 10), nltile.Sensing(CLEAN.shape, 0.5, 0)
    sigma = json.loads(Path(noise_model).read_text())["curves"][0]["sigma"]
    for restore, *given in [
        (nltile.inpaint, image, HOLES),
        (nltile.recover, noisy(sensing.measure(CLEAN), 10), sensing),
    ]:
        assert psnr(restore(*given, noise_model=noise_model), restore(*given, sigma=sigma)) > 45
    save_zarr("in.zarr", image), save_zarr("mask.zarr", HOLES)
    assert cli("inpaint", "in.zarr", "out.tif", "--mask", "mask.zarr", "--noise-model", noise_model).code == 0
    assert psnr(tifffile.imread("out.tif"), CLEAN) > psnr(image, CLEAN) + 4


@pytest.mark.parametrize(
    ("gain", "words"), [(257, "2.. times larger"), (4, "4 times larger"), (1 / 255, "2.. times smaller")]
)
def test_a_noise_model_on_another_scale_is_pointed_out(gain, words, noise_model):
    with pytest.warns(UserWarning, match=f"another scale.* {words}"):
        nltile.denoise(noisy(CLEAN, 10) * gain, noise_model=noise_model)


def test_every_task_and_a_dry_run_point_it_out(noise_model):
    sensing, image = nltile.Sensing(CLEAN.shape, 0.5, 0), noisy(CLEAN, 10) * 257
    for restore, *given in [
        (nltile.inpaint, image, HOLES),
        (nltile.demosaic, noisy(mosaic(colour(96, 96)), 10) * 257, "RGGB"),
        (nltile.recover, sensing.measure(image), sensing),
        (nltile.tomography, image[:12, :48], "0:180"),
    ]:
        with pytest.warns(UserWarning, match="another scale"):
            restore(*given, noise_model=noise_model)
    ran = cli("denoise", save_zarr("in.zarr", image), "out.zarr", "--noise-model", noise_model, "--dry-run")
    assert "another scale" in ran.err


@pytest.mark.filterwarnings("error:.*another scale")
@pytest.mark.parametrize("image", [noisy(CLEAN / 8, 10), noisy(CLEAN, 2), noisy(CLEAN, 40), CLEAN * 0 + 90])
def test_a_darker_quieter_or_blank_scan_is_on_the_same_scale(image, noise_model):
    assert nltile.denoise(image, noise_model=noise_model).shape == image.shape


def test_a_model_without_noise_is_pointed_out():
    earlier = nltile.denoise(CLEAN, sigma=0, out="earlier.zarr")
    with pytest.warns(UserWarning, match="holds no noise"):
        nltile.denoise(noisy(CLEAN), noise_model=earlier)
