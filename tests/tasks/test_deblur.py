"""Deblurring."""

import numpy as np
import pytest
from scipy import ndimage

import nltile
from nltile.operators.psf import named
from tests.helpers import (
    colour,
    grey,
    noisy,
    psnr,
)


def blurred(image, kernel):
    return ndimage.convolve(image, (kernel / kernel.sum()).reshape(kernel.shape + (1,) * (image.ndim - 2)))


def test_a_psf_for_each_channel_and_light_from_outside():
    clean, kernels = (
        colour(96, 96),
        np.dstack([np.eye(7), np.eye(7)[::-1], np.pad(np.ones((1, 7)), ((3, 3), (0, 0)))]),
    )
    data = noisy(np.dstack([blurred(clean[..., c], kernels[..., c]) for c in range(3)]), 1)[8:-8, 8:-8]
    result, clean = nltile.deblur(data, kernels, sigma=1), clean[8:-8, 8:-8]
    frame = ~np.pad(np.ones((72, 72), bool), 4)
    assert psnr(result, clean) > psnr(data, clean) + 8
    assert psnr(result[frame], clean[frame]) > psnr(data[frame], clean[frame]) + 3


def test_deblurring_photon_noise_invents_no_stripes_in_bright_parts():
    bright = np.pad(np.ones((40, 50), bool), ((44, 44), (55, 55)))
    clean = np.where(bright, 200.0, 4.0)
    data = np.random.default_rng(0).poisson(ndimage.gaussian_filter(clean, 1.6) / 4).astype(np.float32) * 4
    inner = ndimage.binary_erosion(bright, iterations=6)
    assert nltile.deblur(data, "gaussian:1.6", noise="poisson")[inner].std() < data[inner].std() / 3


@pytest.mark.parametrize("model", ["groups", "nltv"])
@pytest.mark.parametrize("kernel", ["gaussian:1.6", "disk:2"])
def test_exact_data_do_not_diverge_at_the_corners(kernel, model):
    clean = grey(96, 96)
    taps = named(kernel)
    data = np.rint(ndimage.convolve(clean, taps / taps.sum(), mode="reflect"))
    assert psnr(nltile.deblur(data, kernel, sigma=0, model=model), clean) > psnr(data, clean) + 3
