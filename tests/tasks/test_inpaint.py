"""Inpainting."""

import numpy as np
import pytest
from scipy import ndimage

import nltile
from nltile.models.groups import Groups
from tests.helpers import (
    as_bytes,
    colour,
    grey,
    noisy,
    psnr,
)

STREAK = np.eye(5)[:, :4] + np.eye(5, k=1)[:, :4] / 2


def blurred(image, kernel):
    return ndimage.convolve(image, (kernel / kernel.sum()).reshape(kernel.shape + (1,) * (image.ndim - 2)))


def test_inpainting_keeps_known_pixels_and_copies_tiles_without_holes(monkeypatch):
    image, holes, solved = as_bytes(colour(40, 600)), np.zeros((40, 600), bool), []
    holes[10:20, 30:38] = True
    invert = Groups.invert
    monkeypatch.setattr(Groups, "invert", lambda *arguments: solved.append(1) or invert(*arguments))
    result = nltile.inpaint(image * ~holes[..., None], holes, tile=150)
    assert len(solved) == 1 and np.array_equal(result[~holes], image[~holes])
    assert psnr(result[holes], image[holes]) > 20


def test_grow_widens_the_mask():
    image, holes = np.full((40, 40), 50, np.float32), np.zeros((40, 40), bool)
    holes[20, 20] = True
    image[np.hypot(*np.indices((40, 40)) - 20) <= 3] = 250
    np.testing.assert_allclose(nltile.inpaint(image, holes, grow=3, tile=20), 50, atol=0.5)


@pytest.mark.parametrize("model", ["groups", "nltv"])
def test_a_hole_wider_than_tiles_is_filled_as_in_one_tile(model):
    y, x = np.indices((330, 360), np.float32)
    clean, holes = 0.3 * x + 0.2 * y + 30, (abs(y - 165) < 150) & (abs(x - 180) < 160)
    whole, tiled = (
        nltile.inpaint(clean * ~holes, holes, model=model, preset="fast", tile=tile) for tile in (None, 120)
    )
    assert np.abs(tiled - whole).max() < 1 and psnr(tiled, clean) > 35


def test_nan_is_inpainted_but_stays_under_deblurring():
    clean = grey(64, 64)
    data = noisy(blurred(clean, STREAK), 1)
    data[20:26, 30:36] = np.nan
    assert np.isfinite(nltile.inpaint(data, np.zeros((64, 64), bool))).all()
    result, known = nltile.deblur(data, STREAK, sigma=1), np.isfinite(data)
    assert (
        np.array_equal(np.isfinite(result), known)
        and psnr(result[known], clean[known]) > psnr(data[known], clean[known]) + 5
    )
