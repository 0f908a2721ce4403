"""Splitting off what is irregular."""

import numpy as np
import pytest

import nltile
from tests.helpers import assert_refused, cli, grey, level, noisy, on, psnr, save_zarr


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def spotted():
    clean = np.tile(grey(200, 200)[100:106, 100:105] * 2, (12, 14))
    spots = np.zeros(clean.shape, bool)
    spots[[10, 11, 40, 55, 55], [20, 20, 8, 50, 51]] = True
    return clean, clean + 120 * spots, spots


def test_tv_l1_finds_defects_that_inpaint_mends(here, client):
    clean, image, spots = spotted()
    save_zarr("spots.zarr", image)
    command = [
        "decompose",
        "spots.zarr",
        "regular.zarr",
        "--residual",
        "rest.zarr",
        "--mask-out",
        "mask.png",
        *on(client),
    ]
    assert cli(*command).code == 0
    np.testing.assert_allclose(level("regular.zarr") + level("rest.zarr"), image, atol=1e-3)
    assert np.array_equal(nltile.denoise("mask.png", sigma=0) > 0, spots)
    assert psnr(nltile.inpaint(image, "mask.png"), clean) > 55
    assert cli(*command).code == 0
    assert_refused(cli("decompose", "spots.zarr", "other.zarr", *command[3:]), "rest.zarr", "different job")
    assert not (here / "other.zarr").exists()


def test_tv_g_removes_noise_and_keeps_the_texture():
    clean, _, _ = spotted()
    image, inner = noisy(clean, 4), np.s_[12:-12, 12:-12]  # at the border, the texture has too few repeats
    regular, residual = nltile.decompose(image, split="g")
    np.testing.assert_allclose(regular + residual, image, atol=1e-3)
    assert psnr(regular[inner], clean[inner]) > psnr(image, clean) + 4
