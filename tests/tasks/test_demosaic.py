"""Demosaicing of mosaics that are not white-balanced."""

import numpy as np
import pytest
from skimage import data

import nltile
from nltile.operators.balance import colour_gains
from nltile.solve import sample
from nltile.tasks.demosaic import Demosaic
from nltile.tasks.task import Task
from nltile.tiling.box import Box
from tests.helpers import assert_refused, cli, grey, level, mosaic, near_borders, noisy, psnr, save_zarr

SCENE = data.astronaut()[96:192, 176:272].astype(np.float32)
DAYLIGHT = np.float32([0.5, 1, 0.65])


def restored(raw, sigma=0, **options):
    return nltile.demosaic(raw, "RGGB", sigma=sigma, **options)


@pytest.mark.parametrize(("gains", "black"), [(DAYLIGHT, 0), ((0.9, 1, 0.25), 0), (DAYLIGHT * 16, 2048)])
def test_balancing_afterwards_is_as_good_as_before(gains, black):
    result = (restored(mosaic(SCENE * np.float32(gains)) + black) - black) / gains
    assert psnr(result, SCENE) == pytest.approx(psnr(restored(mosaic(SCENE)), SCENE), abs=0.5)


def test_a_weak_colours_noise_is_allowed_for():
    gains = np.float32([0.8, 1, 0.25])
    raw = noisy(mosaic(SCENE * gains), 3)
    balanced_first = restored(raw / mosaic(np.ones_like(SCENE) * gains), sigma=3)
    assert psnr(restored(raw, sigma=3) / gains, SCENE) > psnr(balanced_first, SCENE) + 1


@pytest.mark.parametrize("pattern", ["RGGB", "GBRG"])
def test_gains_of_a_grey_scene_under_a_cast_with_hot_and_missing_pixels(pattern):
    raw = mosaic(grey(200, 200)[..., None] * DAYLIGHT + [300, 0, 40])[pattern == "GBRG" :]
    raw[20:200:61, 30:200:70] = 16_000
    raw[np.random.default_rng(0).random(raw.shape) < 0.05] = np.nan
    gains = np.array(colour_gains([raw], pattern))
    assert gains / gains[1] == pytest.approx(DAYLIGHT, rel=0.06)


def test_windows_may_start_anywhere_in_the_cell(monkeypatch):
    monkeypatch.setattr(
        sample, "sample_boxes", lambda image: [Box.plane(1, n, 95, 90 + n) for n in (0, 2, 4, 6)]
    )
    assert (
        psnr(restored(mosaic(SCENE * DAYLIGHT)) / DAYLIGHT, SCENE)
        > psnr(restored(mosaic(SCENE)), SCENE) - 0.5
    )


def test_an_empty_colour_stays_empty():
    scene = SCENE * np.float32([1, 1, 0])
    result = restored(mosaic(scene))
    assert np.std(result[..., 2]) < 0.5 and psnr(result, scene) > 36


def test_a_tile_of_one_colour_keeps_it():
    scene = np.hstack([SCENE * DAYLIGHT, np.full((96, 200, 3), (200, 30, 90), np.float32)])
    assert np.abs(restored(mosaic(scene), tile=100)[:, 220:] - (200, 30, 90)).max() < 1e-3


def test_tiles_share_the_gains():
    raw = mosaic(np.hstack([SCENE * DAYLIGHT, SCENE])[:48])
    difference = restored(raw, tile=65) - restored(raw)
    assert np.sqrt(np.mean(difference[near_borders(raw.shape, 65)] ** 2)) < 0.25


@pytest.mark.parametrize("has_gains", [True, False])
def test_a_repair_goes_by_the_survey_on_record(has_gains, tmp_path, monkeypatch):
    source = save_zarr(tmp_path / "in.zarr", mosaic(SCENE * DAYLIGHT)[:48, :48])
    with monkeypatch.context() as older:
        if not has_gains:
            older.setattr(Demosaic, "survey", Task.survey)
        out = restored(source, out=tmp_path / "out.zarr")
    first = level(out)
    (out / "0/c/0/0/0").unlink()
    assert cli("resume", out).code == 0 and np.array_equal(level(out), first)


def test_the_pattern_must_come_from_somewhere(tmp_path):
    source = save_zarr(tmp_path / "in.zarr", mosaic(SCENE))
    assert_refused(cli("demosaic", source, tmp_path / "out.zarr"), "does not state", "--pattern RGGB")
