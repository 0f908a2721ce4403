"""Noise models: fitted to simulated noise, and used."""

import io
import json

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage, stats
from skimage import data

import nltile
from nltile.kernels.planes import filtered
from nltile.noise.correlation import Correlation
from nltile.noise.curve import Curve
from nltile.noise.fitting import fit_noise
from tests.helpers import as_bytes, assert_refused, cli, colour, grey, level, noisy, psnr, save_zarr
from tests.noise.drawn import grain

CLEAN = grey(400, 360)


def fit(image, kind="auto"):
    return fit_noise([np.asarray(image, float)[None]], kind, None)


@pytest.mark.parametrize("sigma", [5, 25, 50])
def test_white_noise_is_found_white(sigma):
    model = fit(noisy(CLEAN, sigma))
    assert model.sigmas[0] == pytest.approx(sigma, rel=0.05)
    assert not model.curves[0].varies and model.spectra[0].white


@pytest.mark.parametrize("blank", [255, 0, 240])
def test_blank_glass_and_padding_are_left_out(blank):
    image = as_bytes(noisy(CLEAN * 0.7 + 40, 10))
    image[:, :216] = blank
    assert fit(image).sigmas[0] == pytest.approx(10, rel=0.1)


def test_poisson_gaussian_curve():
    curve = fit(noisy(4 * np.random.default_rng(1).poisson(CLEAN / 4), 6) + 100).curves[0]
    for brightness in (30, 200):
        assert curve.deviation(brightness + 100) == pytest.approx((4 * brightness + 36) ** 0.5, rel=0.08)


def test_a_scaled_curve_is_scaled_at_every_brightness():
    curve, brightness = Curve(5, 50, gain=2, least=3, bend=[[0, 0.5], [200, 1.5]]), np.arange(256)
    np.testing.assert_allclose(curve.scaled(3).deviation(brightness), 3 * curve.deviation(brightness))


@pytest.mark.parametrize("mean", [0.5, 2, 10, 80])
def test_the_inverse_is_unbiased_under_the_poisson_law(mean):
    curve, counts = Curve(sigma=3, centre=9, gain=1), np.arange(200)
    stabilised, chance = curve.stabilise((counts - 9) / 3), stats.poisson.pmf(counts, mean)
    assert curve.restore(stabilised @ chance) * 3 + 9 == pytest.approx(mean, rel=0.01, abs=0.01)
    assert mean < 5 or stabilised**2 @ chance - (stabilised @ chance) ** 2 == pytest.approx(1, rel=0.02)


@pytest.mark.parametrize("peak", [5, 20, 100])
def test_region_means_are_kept(peak):
    clean = np.kron([[0.1, 0.4], [1, 0.7]], np.ones((200, 200))) * peak
    counts = np.random.default_rng(0).poisson(clean).astype(np.float32)
    result = nltile.denoise(counts)
    for y, x in np.ndindex(2, 2):
        region = np.s_[200 * y + 10 : 200 * y + 190, 200 * x + 10 : 200 * x + 190]
        assert result[region].mean() == pytest.approx(counts[region].mean(), rel=0.01)
        assert result[region].std() < counts[region].std() / 4


@pytest.mark.parametrize("width", [0.7, 1.2, (0, 1)])
def test_correlation_is_measured_and_used(width):
    noise = grain(CLEAN.shape, width, 15)
    model = fit(CLEAN + noise)
    expected = [np.mean(noise * np.roll(noise, 1, axis)) / 15**2 for axis in (0, 1)]
    assert model.spectra[0].neighbours == pytest.approx(expected, abs=0.1)
    assert (
        psnr(nltile.denoise(CLEAN + noise), CLEAN) > psnr(nltile.denoise(CLEAN + noise, sigma=15), CLEAN) + 1
    )


def test_format_1_whitens_and_can_be_undone():
    noise = 2 * (0.8**0.5 * grain((300, 300), 1, 1) + noisy(np.zeros((300, 300)), 0.2**0.5, seed=5))
    whiten, undo = Correlation(2, 0.8, 1, 1).filters()
    white = filtered(noise, whiten)
    np.testing.assert_allclose(white, ndimage.correlate(noise, whiten), atol=1e-5)
    assert white.std() == pytest.approx(1, abs=0.02) and abs(np.mean(white[1:] * white[:-1])) < 0.02
    np.testing.assert_allclose(filtered(white, undo), noise, atol=0.05)


def test_jpeg_noise():
    clean, file = colour(256, 256), io.BytesIO()
    Image.fromarray(as_bytes(noisy(clean, 15))).save(file, "JPEG", quality=85)
    image = np.asarray(Image.open(file))
    assert psnr(nltile.denoise(image), clean) > max(
        psnr(image, clean) + 4, psnr(nltile.denoise(image, noise="gaussian"), clean) + 1
    )


@pytest.mark.parametrize("model", ["groups", "nltv"])
def test_real_noise_leaves_no_seams(model):
    clean = grey(200, 330)
    image = clean + grain(clean.shape, 0.8, 1) * np.sqrt(2 * clean + 10)
    fitted = fit(image)
    assert fitted.curves[0].varies and not fitted.spectra[0].white
    difference = np.abs(nltile.denoise(image, model=model, tile=110) - nltile.denoise(image, model=model))
    assert (
        difference.max() == 0 if model == "groups" else np.sqrt(np.mean(difference[:, 106:114] ** 2)) < 0.25
    )


def test_clean_images_come_back_nearly_unchanged(tmp_path):
    assert psnr(nltile.denoise(data.camera()), data.camera()) > 42
    assert "little noise" in cli("info", save_zarr(tmp_path / "a.zarr", data.camera())).out
    page = (data.page() > 128) * np.uint8(255)
    assert np.array_equal(nltile.denoise(page), page)


def test_deblurring_uses_the_estimate():
    image = noisy(ndimage.gaussian_filter(CLEAN[:200, :200], 1.5), 3)
    blind, told = (
        psnr(nltile.deblur(image, "gaussian:1.5", sigma=sigma), CLEAN[:200, :200]) for sigma in (None, 3)
    )
    assert blind > told - 0.1


def test_a_fitted_model_can_be_reused(tmp_path):
    first, second = (
        save_zarr(tmp_path / f"{n}.zarr", noisy(grey(), sigma)) for n, sigma in enumerate((20, 5))
    )
    assert "white" in cli("info", first, "--noise-out", tmp_path / "noise.json").out
    earlier = nltile.denoise(first, out=tmp_path / "earlier.zarr")
    assert np.array_equal(nltile.denoise(first, noise_model=tmp_path / "noise.json"), level(earlier))
    reused = nltile.denoise(second, noise_model=earlier)
    assert np.array_equal(
        nltile.denoise(second, noise_model=json.loads((tmp_path / "noise.json").read_text())), reused
    )
    assert psnr(reused, grey()) < psnr(nltile.denoise(second), grey()) - 2
    with pytest.raises(nltile.InputError, match="channels number 1"):
        nltile.denoise(colour(), noise_model=earlier)
    assert_refused(
        cli("denoise", first, tmp_path / "x.zarr", "--noise-model", first / "zarr.json"), "not a noise model"
    )


def test_salt_and_pepper_is_pointed_out(tmp_path):
    image, rng = data.camera(), np.random.default_rng(0)
    salted = np.where(rng.random(image.shape) < 0.1, 255 * rng.integers(0, 2, image.shape), image)
    assert "--noise impulse" in cli("info", save_zarr(tmp_path / "a.zarr", salted.astype(np.uint8))).out
    assert "impulse" not in cli("info", save_zarr(tmp_path / "b.zarr", image)).out
