"""`nltile.denoise` on arrays in memory."""

import dask.array as da
import numpy as np
import pytest
import zarr

import nltile
from nltile.models.registry import MODELS
from nltile.noise.channels import find_families
from tests.helpers import as_bytes, colour, grey, in_turn, near_borders, noisy, psnr

every_model = pytest.mark.parametrize("model", ["groups", "nlmeans", "nltv"])


@every_model
@pytest.mark.parametrize("picture", [grey, colour])
@pytest.mark.parametrize("preset", ["fast", "balanced", "best"])
def test_removes_noise(model, picture, preset):
    clean = picture(96, 112)
    assert (
        psnr(nltile.denoise(noisy(clean), model=model, preset=preset), clean) > psnr(noisy(clean), clean) + 7
    )


@pytest.mark.parametrize(
    ("model", "picture", "tile"),
    [("groups", grey, 100), ("groups", colour, 37), ("nlmeans", colour, 128), ("nltv", grey, 37)],
)
def test_no_seams(model, picture, tile):
    image = noisy(picture(290, 310) if tile > 50 else picture(100, 140), 25)
    difference = nltile.denoise(image, model=model, tile=tile) - nltile.denoise(image, model=model)
    if model not in ("groups", "nlmeans"):
        assert np.sqrt(np.mean(difference[near_borders(image.shape, tile)] ** 2)) <= 0.25
    else:
        assert not difference.any()


@pytest.mark.parametrize("model", ["groups", "nlmeans"])
@pytest.mark.parametrize("preset", ["fast", "balanced"])
def test_the_exact_halo_needs_no_help(model, preset):
    """Floats get a wider halo for their missing pixels, which would hide a short one."""
    image = (noisy(grey(150, 290), 25) * 1e6).astype(np.int32)
    whole, tiled = (nltile.denoise(image, sigma=25e6, model=model, preset=preset, tile=n) for n in (None, 70))
    assert np.array_equal(tiled, whole)


@every_model
@pytest.mark.parametrize("shape", [(1, 1), (3, 500), (500, 3), (1, 9), (31, 39)])
def test_awkward_sizes(model, shape):
    image = noisy(np.full(shape, 100), 10)
    whole, tiled = (nltile.denoise(image, sigma=10, model=model, tile=tile) for tile in (None, 32))
    np.testing.assert_allclose(tiled, whole, atol=0.5)
    assert np.std(whole) <= np.std(image) and abs(whole.mean() - image.mean()) < 1


@every_model
def test_results_scale_with_the_data(model):
    image = as_bytes(noisy(grey()))
    reference = nltile.denoise(image.astype(np.float32), model=model)
    for dtype, gain, offset in [
        (np.float32, 1 / 255, 0),
        (np.uint16, 257, 0),
        (np.uint16, 16, 60_000),
        (np.float64, 1e-12, 1),
        (np.int16, 100, -9000),
    ]:
        result = nltile.denoise((image * float(gain) + offset).astype(dtype), model=model)
        assert result.dtype == dtype
        assert psnr((result.astype(float) - offset) / gain, reference) > 55


@pytest.mark.parametrize(("model", "picture"), in_turn(MODELS, [grey, colour]))
def test_every_model_denoises_without_seams(model, picture):
    clean = picture(60, 190)
    whole, tiled = (nltile.denoise(noisy(clean, 25), model=model, tile=tile) for tile in (None, 95))
    assert psnr(whole, clean) > psnr(noisy(clean, 25), clean) + 7
    assert np.sqrt(np.mean((tiled - whole)[near_borders(clean.shape, 95)] ** 2)) <= 0.25


def test_integers_are_rounded_and_clipped():
    image = as_bytes(noisy(grey() * 3 - 200, 30))
    exact = nltile.denoise(image.astype(np.float32), sigma=30)
    assert exact.max() > 255.5 and exact.min() < -0.5
    assert np.array_equal(nltile.denoise(image, sigma=30), as_bytes(exact))


@every_model
def test_missing_pixels_stay_put(model):
    clean, image = grey(), noisy(grey())
    image[40:70, 50:90], image[100, 100], image[5, 7] = np.nan, np.inf, -3.4e38
    result, known = nltile.denoise(image, model=model, tile=64), np.abs(image) < 1e9
    np.testing.assert_array_equal(result[~known], image[~known])
    assert (
        psnr(result[known], clean[known])
        > psnr(nltile.denoise(noisy(clean), model=model)[known], clean[known]) - 0.15
    )


@every_model
@pytest.mark.parametrize("contrast", [30, 3000])
def test_strong_contrast_does_no_harm(model, contrast):
    clean = grey() * contrast
    clean[50, 50] *= 50
    image = noisy(clean, 1)
    assert np.abs(nltile.denoise(image, sigma=1, model=model) - clean).max() < 8


def test_no_noise_means_no_change():
    image = as_bytes(noisy(colour()))
    assert np.array_equal(nltile.denoise(image, sigma=0), image)
    assert np.array_equal(nltile.denoise(image, strength=0, model="nltv", tile=64), image)
    assert (nltile.denoise(np.full((40, 40), 7, np.uint8)) == 7).all()


def test_strength_sets_how_much_is_removed():
    image = noisy(grey())
    removed = [np.std(nltile.denoise(image, strength=strength) - image) for strength in (0.5, 1, 2)]
    assert removed[0] < removed[1] < removed[2]


def test_axes_keep_their_order():
    image = noisy(colour(60, 70))
    expected = nltile.denoise(image)
    assert np.array_equal(
        nltile.denoise(np.moveaxis(image, 2, 1), channel_axis=1), np.moveaxis(expected, 2, 1)
    )
    stack = nltile.denoise(image, axes="yxz", sigma=20)
    # The guides are rounded about different centres, so a few matches differ.
    assert psnr(stack[..., 1], nltile.denoise(image[..., 1], sigma=20)) > 60


def test_unrelated_channels_are_restored_apart():
    clean = np.stack([*colour().transpose(2, 0, 1), grey(), grey()[::-1, ::-1]])
    sigmas = np.reshape([20, 20, 20, 5, 30], (5, 1, 1))
    assert [family.channels for family in find_families([clean], [0, 1, 2, 3, 4])] == [[0, 1, 2], [3], [4]]
    image = noisy(clean, sigmas)
    result = nltile.denoise(image, channel_axis=0)
    assert psnr(result[3], clean[3]) > psnr(nltile.denoise(image[3]), clean[3]) - 0.05


def test_lazy_arrays_and_halos_wider_than_their_chunks():
    image = noisy(grey(90, 100))
    expected = nltile.denoise(image)
    for lazy in (da.from_array(image, chunks=9), zarr.create_array({}, data=image, chunks=(7, 11))):
        assert np.array_equal(nltile.denoise(lazy, tile=64), expected)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"sigma": -1}, "sigma must be at least 0"),
        ({"sigma": float("nan")}, "finite"),
        ({"sigma": "3"}, "finite number"),
        ({"model": "bm3d"}, "choose from groups"),
        ({"preset": "quick"}, "fast, balanced or best"),
        ({"tile": 0}, "tile must be at least"),
        ({"parameters": {"pach": 3}}, "no parameter 'pach'"),
        ({"parameters": {"group": 20}}, "multiple of 16"),
        ({"parameters": {"patch": 7.5}}, "whole number"),
        ({"channel_axis": 0}, "cannot be its channels"),
        ({"image": np.zeros(5)}, "2 to 5 axes"),
        ({"image": np.zeros((0, 5))}, "no empty one"),
        ({"image": np.zeros((9, 9), complex)}, "real numbers"),
        ({"image": np.zeros((9, 9, 9))}, "--axes"),
        ({"client": "localhost"}, "distributed.Client"),
    ],
)
def test_bad_arguments_are_named(arguments, words):
    with pytest.raises(nltile.InputError, match=words):
        nltile.denoise(**{"image": np.zeros((9, 9))} | arguments)
