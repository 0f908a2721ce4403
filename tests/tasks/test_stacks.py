"""Stacks that are denoised or inpainted together, and the choice of how."""

import json

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import nltile
from nltile.job.tasks import DenoiseJob
from nltile.run.request import Request
from tests.helpers import cells, cli, grey, level, noisy, psnr, save_zarr

VOLUME = cells()


def surveyed(stack, axes="zyx", **options):
    return Request.open(DenoiseJob(stack, axes=axes, **options)).task.survey()


def panning(frames=8):
    return np.stack([grey(120, 130)[3 * t : 3 * t + 64, 5 * t : 5 * t + 64] for t in range(frames)])


def correlated(shape, widths, sigma):
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), widths)
    return (sigma * noise / noise.std()).astype(np.float32)


def test_cubes_gain_over_planes_apart():
    stack = noisy(VOLUME)
    assert surveyed(stack, sigma=20).form == "cubes"
    apart = nltile.denoise(stack, axes="zyx", sigma=20, planes="apart")
    assert psnr(apart[3], nltile.denoise(stack[3], sigma=20)) > 60
    assert psnr(nltile.denoise(stack, axes="zyx", sigma=20), VOLUME) > psnr(apart, VOLUME) + 1


def test_a_moving_scene_and_deep_voxels_get_flat_patches():
    assert surveyed(noisy(panning())).form == "slices"
    assert surveyed(noisy(VOLUME), spacing=(10, 1, 1)).form != "cubes"
    assert surveyed(noisy(VOLUME), "tyx", planes="together").form == "slices"


def test_unrelated_slices_stay_apart():
    pictures = data.camera(), data.coins(), data.moon(), data.page(), data.brick(), data.text()
    stack = noisy(np.stack([picture[90:154, 90:154] for picture in pictures]))
    assert np.array_equal(
        nltile.denoise(stack, axes="zyx"), nltile.denoise(stack, axes="zyx", planes="apart")
    )


def test_copies_of_one_noisy_plane_stay_apart():
    assert surveyed(np.stack([noisy(grey(96, 96))] * 8)).form == "apart"


@pytest.mark.parametrize("height", [30, 150])
def test_a_spot_that_blinks_stays_in_its_frame(height):
    frames = noisy(np.stack([grey(48, 48)] * 9), 10)
    lit, spot = frames.copy(), np.s_[22:26, 22:26]
    lit[4][spot] += height
    change = np.subtract(*(nltile.denoise(x, axes="tyx", sigma=10, planes="together") for x in (lit, frames)))
    means = change[:, *spot].mean(axis=(1, 2))
    assert means[4] > 0.5 * height and np.abs(np.delete(means, 4)).max() < 0.3 * 10


@pytest.mark.parametrize("axes", ["zyx", "tyx"])
def test_tiles_split_along_all_axes_have_the_same_bits(axes):
    """Each axis in turn is longer than a tile with its halos. The noise has a gain, and spreads along z."""
    curve = {"sigma": 20, "centre": 80, "gain": 3, "least": 5}
    family = {"channels": [0], "basis": [[1]]}
    model = {"format": 3, "curves": [curve], "families": [family], "spectra": [{}], "along_z": [0.4]}
    for shape in ((130, 14, 24), (9, 180, 24), (9, 16, 220)):
        stack, options = noisy(cells(shape)), {"axes": axes, "planes": "together", "noise_model": model}
        assert np.array_equal(
            nltile.denoise(stack, tile=45, **options), nltile.denoise(stack, tile=512, **options)
        )


def test_noise_that_carries_on_along_z_is_measured_and_removed():
    truth = ndimage.zoom(cells((8, 32, 32)), 3, order=1)
    stack = truth + correlated(truth.shape, (1, 0, 0), 15)
    noise = surveyed(stack).noise
    assert noise.along_z[:2] == pytest.approx(np.exp(-np.array([1, 4]) / 4), abs=0.15)
    assert noise.sigmas[0] == pytest.approx(15, rel=0.1) and not surveyed(noisy(truth)).noise.along_z
    stored = json.loads(json.dumps(noise.to_json()))
    white = {key: value for key, value in stored.items() if key != "along_z"} | {"format": 2}
    results = (nltile.denoise(stack, axes="zyx", planes="together", noise_model=m) for m in (stored, white))
    assert stored["format"] == 3 and np.subtract(*(psnr(result, truth) for result in results)) > 1


def test_texture_that_all_planes_share_is_not_noise():
    stack = noisy(100 + np.zeros((12, 64, 64)) + np.random.default_rng(1).normal(0, 10, (64, 64)), 10)
    assert surveyed(stack, planes="apart").sigma[0] > 13
    assert surveyed(stack).sigma[0] == pytest.approx(10, rel=0.06)


def test_channels_and_times_keep_to_themselves():
    truth = np.stack([np.stack([cells((12, 24, 32), 2 * t + c) for c in range(2)]) for t in range(2)])
    stack = noisy(truth)
    result = nltile.denoise(stack, axes="tczyx", sigma=20, planes="together")
    alone = nltile.denoise(stack[1, 1], axes="zyx", sigma=20, planes="together")
    assert psnr(result, truth) > 28 and psnr(result[1, 1], truth[1, 1]) > psnr(alone, truth[1, 1]) - 0.2


@pytest.mark.parametrize("shape", [(2, 30, 30), (4, 30, 30), (9, 6, 40), (7, 5, 3)])
def test_thin_and_narrow_stacks(shape):
    result = nltile.denoise(noisy(np.full(shape, 100)), axes="zyx", sigma=20, planes="together")
    assert result.shape == shape and result.std() < 12


def test_a_lost_slice_is_filled_from_its_neighbours():
    mask = np.zeros(VOLUME.shape, bool)
    mask[11] = True
    result = nltile.inpaint(np.where(mask, 0, VOLUME), mask, axes="zyx", preset="fast")
    assert np.array_equal(result[~mask], VOLUME[~mask])
    assert psnr(result[11], VOLUME[11]) > psnr((VOLUME[10] + VOLUME[12]) / 2, VOLUME[11])


def test_noise_does_not_hide_that_planes_are_related():
    stack = noisy(VOLUME, 30)
    stack[8] = np.nan
    assert psnr(nltile.inpaint(stack, axes="zyx", preset="fast")[8], VOLUME[8]) > 19


def test_the_noise_of_a_narrow_stack():
    assert surveyed(noisy(np.full((16, 4, 48), 100), 10)).sigma[0] == pytest.approx(10, rel=0.1)


def test_a_flat_psf_blurs_each_plane_of_a_volume():
    truth = VOLUME[:12]
    stack = noisy(ndimage.gaussian_filter(truth, (0, 1.5, 1.5)), 8)
    together, apart = (
        psnr(nltile.deblur(stack, "gaussian:1.5", axes="zyx", sigma=8, planes=planes), truth)
        for planes in ("together", "apart")
    )
    assert together > apart + 0.3


def test_the_command_says_its_choice(in_tmp, in_threads, tmp_path):
    source = save_zarr(tmp_path / "in.zarr", noisy(VOLUME))
    assert "Planes: together, as cubes" in cli("denoise", source, "a.zarr", "--axes", "zyx").err
    assert psnr(level("a.zarr"), VOLUME) > 28
    said = cli("denoise", source, "b.zarr", "--axes", "zyx", "--model", "nlh1", "--planes", "together").err
    assert "nlh1 works plane by plane" in said
