"""Impulse noise."""

import numpy as np
import pytest
from scipy import ndimage

import nltile
from tests.helpers import (
    grey,
    psnr,
    with_impulses,
)


def blurred(image, kernel):
    return ndimage.convolve(image, (kernel / kernel.sum()).reshape(kernel.shape + (1,) * (image.ndim - 2)))


@pytest.mark.parametrize("salt", [True, False])
@pytest.mark.parametrize("model", ["groups", "nltv"])
def test_impulses(salt, model):
    clean = grey(96, 110)
    data = with_impulses(clean, 0.2, salt=salt)
    assert (
        psnr(nltile.denoise(data, noise="impulse", model=model), clean)
        > psnr(ndimage.median_filter(data, 3), clean) + 1
    )
    soft = blurred(clean, np.ones((5, 5)))
    assert (
        psnr(nltile.deblur(with_impulses(soft, 0.2, salt=salt), "box:5", noise="impulse", model=model), clean)
        > psnr(soft, clean) + 3
    )
