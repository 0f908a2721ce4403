"""Deblurring with a 3-D PSF."""

import numpy as np
import pytest
from scipy import ndimage, signal
from skimage.restoration import richardson_lucy

import nltile
from nltile.job.tasks import DeblurJob
from nltile.run.request import Request
from tests.helpers import cells, noisy, psnr

Z, Y, X = np.ogrid[-6:7, -6:7, -6:7]
GAUSSIAN = np.exp(-((Z / 2) ** 2 + (Y / 1.2) ** 2 + (X / 1.2) ** 2) / 2)
WIDTHS = 1 + (Z / 3) ** 2
CONE = np.exp(-((Y - Z / 3) ** 2 + X**2) / (2 * WIDTHS) - np.abs(Z) / 8) / WIDTHS  # tilted, and not separable


def blurred(truth, psf, mode="same"):
    return signal.fftconvolve(truth, psf / psf.sum(), mode).clip(0)


def counted(light, offset=100):
    rng = np.random.default_rng(0)
    return (offset + 2 * rng.poisson(light / 2) + rng.normal(0, 2, light.shape)).astype(np.float32)


def test_a_part_of_a_larger_volume_beats_richardson_lucy_up_to_its_faces():
    scene = cells((32, 44, 52))
    truth, stack = scene[6:-6, 6:-6, 6:-6], noisy(blurred(scene, GAUSSIAN, "valid"), 3)
    result = nltile.deblur(stack, GAUSSIAN, axes="zyx", sigma=3)
    padded, psf = np.pad(stack, 12, "symmetric").clip(0), GAUSSIAN / GAUSSIAN.sum()
    peers = [richardson_lucy(padded, psf, n, clip=False)[12:-12, 12:-12, 12:-12] for n in (10, 30)]
    for part in (np.s_[:], np.s_[[0, -1]], np.s_[:, :, [0, -1]]):
        assert psnr(result[part], truth[part]) > max(psnr(x[part], truth[part]) for x in (stack, *peers)) + 1


@pytest.mark.parametrize("offset", [0, 100])
def test_photons_keep_their_sum_and_place_and_do_not_wrap(offset):
    truth = np.zeros((20, 48, 48))
    truth[0:3, 8:14, 0:6] = truth[9:12, 30:36, 24:30] = 3000
    stack = counted(blurred(truth, CONE), offset)
    result = nltile.deblur(stack, CONE, axes="zyx", noise="poisson") - offset
    assert result.min() >= -min(offset, 2)
    assert result.sum() == pytest.approx((stack - offset).sum(), rel=0.01)
    assert max(result[-3:].max(), result[:, :, -3:].max()) < 0.005 * truth.max()
    assert result[9:12, 30:36, 24:30].sum() > 0.85 * result[6:, 20:].sum()


@pytest.mark.parametrize("edge", [93, 75])
def test_padding_under_the_offset_stays_zero_and_does_not_ring(edge):
    truth = np.zeros((16, 64, 96))
    truth[6:10, 20:30, 20:30] = 2000
    stack = counted(blurred(truth, GAUSSIAN))
    stack[..., edge:] = 0
    result = nltile.deblur(stack, GAUSSIAN, axes="zyx")
    assert result.min() >= 0 and result[..., edge:].max() < 5 and result[..., 60:edge].max() < 110


def test_a_blank_plane_is_missing():
    stack = np.random.default_rng(0).poisson(100, (16, 48, 48)).astype(np.uint16)
    stack[9] = 0
    means = nltile.deblur(stack, GAUSSIAN, axes="zyx").mean(axis=(1, 2))
    assert means[9] == 0 and np.abs(np.delete(means, 9) - 100).max() < 2


def test_a_small_stack_without_a_flat_place():
    field = ndimage.gaussian_filter(np.random.default_rng(2).normal(size=(16, 40, 40)), 2)
    truth = 5 + 100 * np.clip(field / field.std(), 0, 1)
    stack = np.random.default_rng(2).poisson(ndimage.gaussian_filter(truth, (1.5, 1, 1))).astype(np.float32)
    assert psnr(nltile.deblur(stack, "gaussian:1.5,1,1", axes="zyx"), truth) > psnr(stack, truth) + 3


def test_a_tube_comes_out_hollow_and_even_through_widefield_optics():
    z, y, x = np.ogrid[:20, :24, :24]
    radius = np.hypot(2 * (z - 10), x - 12)
    truth = 3000.0 * ((radius > 4) & (radius < 7) & (abs(y - 12) < 9))
    optics = {"psf": "widefield:na=1.3,wavelength=520", "spacing": (0.2, 0.1, 0.1), "axes": "zyx"}
    psf = Request.open(DeblurJob(truth, **optics)).task.psf[0]
    result = nltile.deblur(counted(blurred(truth, psf)), noise="poisson", **optics)
    wall, middle = result[10, 7:18, 17], result[10, 7:18, 12]
    assert wall.min() > 2 * middle.max() and wall.std() < 0.1 * wall.mean()


def test_signed_values_have_no_floor():
    truth = cells((16, 32, 32)) - 100
    stack = noisy(ndimage.gaussian_filter(truth, (2, 1.2, 1.2)), 2)
    result = nltile.deblur(stack, "gaussian:2,1.2,1.2", axes="zyx", sigma=2)
    assert psnr(result, truth) > psnr(stack, truth) + 2 and result.mean() == pytest.approx(
        stack.mean(), abs=0.05
    )


@pytest.mark.parametrize("axis", [0, 2])
def test_tiles_leave_no_seam(axis):
    truth = np.moveaxis(cells((140, 16, 24)), 0, axis)
    stack = noisy(ndimage.gaussian_filter(truth, (1.5, 1, 1)), 4)
    whole, tiled = (nltile.deblur(stack, "gaussian:1.5,1,1", axes="zyx", sigma=4, tile=n) for n in (512, 70))
    assert 0 < np.sqrt(np.mean(np.square(whole - tiled))) < 0.25


def test_each_channel_has_its_psf_and_missing_voxels_stay():
    psfs = np.stack([GAUSSIAN / GAUSSIAN.sum(), CONE / CONE.sum()])
    scenes = [cells((24, 36, 36), seed) for seed in range(2)]
    stack = noisy(np.stack([blurred(*pair, "valid") for pair in zip(scenes, psfs, strict=True)]), 2)
    stack[0, 5, 5, 5] = np.nan
    right, swapped = (nltile.deblur(stack, psf, axes="czyx", sigma=2) for psf in (psfs, psfs[::-1]))
    assert np.array_equal(np.isnan(right), np.isnan(stack))
    for channel, scene in enumerate(scenes):
        truth = scene[12:-6, 6:-6, 6:-6]
        assert psnr(right[channel, 6:], truth) > psnr(swapped[channel, 6:], truth) + 1


def test_float32_keeps_peaks_that_outgrow_the_dtype():
    truth = np.zeros((16, 24, 24))
    truth[7:9, 11:13, 11:13] = 1500
    stack = np.rint(blurred(truth, GAUSSIAN)).astype(np.uint8)
    assert nltile.deblur(stack, GAUSSIAN, axes="zyx").dtype == np.uint8
    result = nltile.deblur(stack, GAUSSIAN, axes="zyx", dtype="float32")
    assert result.max() > 400 and result.sum() == pytest.approx(stack.sum(), rel=0.01)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"model": "nlh1"}, "plane by plane"),
        ({"noise": "impulse"}, "Gaussian or Poisson"),
        ({"axes": "tyx"}, "no planes along z"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(nltile.InputError, match=words):
        nltile.deblur(cells(), "gaussian:2,1,1", **{"axes": "zyx"} | options)
