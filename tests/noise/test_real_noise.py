"""Noise with a spectrum and a bend: measured, refined, stored and removed."""

import json

import numpy as np
import pytest
from scipy import ndimage
from skimage import data, transform

import nltile
from nltile.job.tasks import DenoiseJob, TomographyJob
from nltile.kernels.planes import filtered
from nltile.noise.curve import Curve
from nltile.noise.fitting import fit_noise
from nltile.noise.model import NoiseModel
from nltile.noise.sinogram import inconsistency
from nltile.noise.spectrum import OVERSTATED, Spectrum
from nltile.run.request import Request
from nltile.solve.refining import refined
from tests.helpers import as_bytes, assert_refused, cli, colour, grey, level, noisy, psnr, reduced, save_zarr
from tests.noise.drawn import grain, photographed, terraces

STEPS = terraces()
FILM = 4 + 10 * np.sin(np.pi * STEPS / 255)


def surveyed(image):
    return Request.open(DenoiseJob(image)).task.survey().noise


def fit(image):
    return fit_noise([np.asarray(image, float)[None]], "auto", None)


def test_a_spectrum_that_no_blur_makes():
    """Sharpened noise peaks at middle frequencies along x. The oracle is the filter's own response."""
    taps = np.array([[-0.5, 0, 1.5, 0, -0.5]])
    model = fit(STEPS + ndimage.correlate(noisy(0 * STEPS, 6), taps))
    across = np.array([0.12, 0.25, 0.35])
    found = model.sigmas[0] ** 2 * model.spectra[0].density(np.array([0.3]), across)[0]
    assert found == pytest.approx(36 * (1.5 - np.cos(4 * np.pi * across)) ** 2, rel=0.3)


@pytest.mark.parametrize(("width", "gain"), [(0.8, 6), (2, 4), (3.2, 2)])
def test_grain_of_any_size_goes(width, gain):
    image = STEPS + grain(STEPS.shape, width, 10)
    assert surveyed(image).sigmas[0] == pytest.approx(10, rel=0.3)
    assert psnr(nltile.denoise(image), STEPS) > psnr(image, STEPS) + gain


def test_whitening_whitens_and_can_be_undone():
    noise = grain((256, 256), 0.55, 5)
    model = fit(noise)
    whiten, undo = model.spectra[0].filters()
    white = filtered(noise / np.float32(model.sigmas[0]), whiten)
    assert (
        white.var() * OVERSTATED == pytest.approx(1, abs=0.2) and abs(np.mean(white[1:] * white[:-1])) < 0.08
    )
    np.testing.assert_allclose(filtered(white, undo) * model.sigmas[0], noise, atol=0.3)


@pytest.mark.parametrize("width", [0, 1])
def test_a_curve_that_rises_and_falls(width):
    curve = fit(STEPS + FILM * grain(STEPS.shape, width)).curves[0]
    brightness = np.array([35, 128, 220])
    assert curve.deviation(brightness) == pytest.approx(4 + 10 * np.sin(np.pi * brightness / 255), rel=0.25)
    assert curve.deviation(128) > 1.3 * curve.deviation(brightness[::2]).max()


def test_the_curve_falls_where_both_ends_are_clipped():
    clean = (STEPS - 15) * 255 / 225
    image = as_bytes(noisy(clean, 25))
    dark, middle, bright = fit(image).curves[0].deviation(np.array([12, 128, 243]))
    assert middle == pytest.approx(25, rel=0.08) and max(dark, bright) < 0.85 * middle


def test_noise_on_paper_that_is_clipped_to_white():
    clean = np.where(data.page() > 100, 250.0, 30.0)
    image = as_bytes(noisy(clean, 15))
    assert psnr(nltile.denoise(image), clean) > psnr(image, clean) + 3


def test_a_bend_evens_the_noise_and_its_inverse_is_unbiased():
    curve = Curve(10, 100, bend=[[20, 0.5], [100, 1], [180, 0.6]])
    draws = np.random.default_rng(0).normal(size=100_000)
    for brightness in (-10, 60, 140, 250):
        even = curve.evened(brightness + curve.deviation(brightness) * draws)
        assert even.std() == pytest.approx(1, abs=0.04)
        assert 10 * curve.restore(even.mean(keepdims=True)) + 100 == pytest.approx(brightness, abs=0.1)


def test_a_camera_s_noise():
    clean = colour(256, 256)
    image = photographed(clean)
    assert psnr(nltile.denoise(image), clean) > psnr(image, clean) + 2


@pytest.mark.parametrize("picture", [data.grass, data.gravel, data.immunohistochemistry, data.coffee])
def test_fine_texture_is_not_taken_for_noise(picture):
    image = picture()[:320, :320]
    assert psnr(nltile.denoise(image), image) > 36


def test_refining_finds_noise_that_the_fit_understated():
    image = (STEPS + grain(STEPS.shape, 1, 10)).astype(float)
    model = fit(image)
    low = NoiseModel([model.curves[0].scaled(0.75)], model.families, model.spectra)
    assert refined(low, [image[None]]).sigmas[0] > 1.15 * low.sigmas[0]
    assert refined(model, [image[None]]).sigmas[0] == pytest.approx(model.sigmas[0], rel=0.15)


def test_real_noise_is_exact_in_tiles_on_any_workers(client, tmp_path):
    clean = np.dstack([STEPS[:256], 0.8 * STEPS[:256], 0.9 * STEPS[:256]])
    image = clean + FILM[:256, :, None] * grain(clean.shape, (1, 1, 0))
    model = surveyed(image)
    assert not model.spectra[0].white and any(curve.bend for curve in model.curves)
    out = nltile.denoise(image, tile=140, client=client, out=tmp_path / "out.zarr")
    assert np.array_equal(np.moveaxis(level(out), 0, -1), nltile.denoise(image))


def test_format_2_is_stored_whole(tmp_path):
    scan = save_zarr(tmp_path / "in.zarr", (STEPS + FILM * grain(STEPS.shape, 1))[:256])
    cli("info", scan, "--noise-out", tmp_path / "noise.json")
    stored = json.loads((tmp_path / "noise.json").read_text())
    assert stored["format"] == 2 and stored["curves"][0]["bend"] and stored["spectra"][0]["cells"]
    assert np.array_equal(nltile.denoise(scan, noise_model=stored), nltile.denoise(scan))


@pytest.mark.parametrize(
    ("part", "change"),
    [
        ("spectra", {"cells": [[1, 2], [3, 4]]}),
        ("spectra", {"cells": [[0] * 8] * 8}),
        ("spectra", {"cells": "flat"}),
        ("spectra", {"sigma": 0}),
        ("spectra", {"sigma": [1]}),
        ("curves", {"bend": [[5, 1], [5, 2]]}),
        ("curves", {"bend": [[5, 1], [9, -1]]}),
        ("curves", {"bend": [1, 2]}),
        ("curves", {"bend": [[5, float("nan")]]}),
        ("curves", {"centre": [1, 2]}),
    ],
)
def test_a_damaged_model_is_refused(part, change, tmp_path):
    stored = fit(noisy(grey(40, 40))).to_json()
    stored[part][0] |= change
    (tmp_path / "noise.json").write_text(json.dumps(stored))
    scan = save_zarr(tmp_path / "in.zarr", grey(40, 40))
    ran = cli("denoise", scan, tmp_path / "out.zarr", "--noise-model", tmp_path / "noise.json")
    assert_refused(ran, "not a noise model")


def test_deblurring_does_not_grow_grain_into_waves():
    clean = STEPS[:192, :192]
    image = ndimage.gaussian_filter(clean, 1.6) + grain(clean.shape, 0.8, 8)
    inner = ndimage.minimum_filter(clean, 17) == ndimage.maximum_filter(clean, 17)
    assert np.std((nltile.deblur(image, "gaussian:1.6") - clean)[inner]) < 3


def test_upscaling_does_not_grow_noise_into_waves():
    clean = STEPS[:192, :192]
    result = nltile.upscale(noisy(reduced(clean, 2), 20), 2)
    inner = ndimage.minimum_filter(clean, 17) == ndimage.maximum_filter(clean, 17)
    assert np.std((result - ndimage.gaussian_filter(result, 2))[inner]) < 0.8


def test_a_textured_object_is_not_a_sinogram_s_noise():
    angles = np.linspace(0, 180, 30, endpoint=False)
    sinogram = transform.radon(data.grass()[:160, :160] * 1.0, angles, circle=False, preserve_range=True).T
    sinogram = noisy(sinogram, 20)
    assert fit_noise([sinogram[None]], "gaussian", None).sigmas[0] > 40
    survey = Request.open(TomographyJob(sinogram, angles, size=160)).task.survey()
    assert survey.sigma[0] == pytest.approx(20, rel=0.2)


def test_exact_projections_are_consistent():
    """Of two Gaussian blobs off the axis, at uneven angles."""
    angles = np.sort(np.random.default_rng(0).uniform(0, 180, 60))
    across, down = np.cos(np.radians(angles))[:, None], np.sin(np.radians(angles))[:, None]
    blobs = [(20, -8, 4), (-5, 15, 7)]
    exact = sum(
        500 * np.exp(-(((np.arange(128) - 60 - x * across - y * down) / w) ** 2)) for x, y, w in blobs
    )
    assert inconsistency(exact, angles) < 1e-3
    assert inconsistency(noisy(exact, 3), angles) == pytest.approx(3, rel=0.12)
    assert inconsistency(exact[:6], angles[:6]) == np.inf


@pytest.mark.parametrize("period", [8, 13])
def test_a_lattice_is_not_noise(period):
    y, x = 2 * np.pi / period * np.indices((256, 256))
    clean = 100 + sum(20 * np.cos(x * np.cos(turn) + y * np.sin(turn)) for turn in (0.5, 1.55, 2.6))
    assert np.std(nltile.denoise(noisy(clean, 10)) - clean) < 4


def test_a_peak_that_no_filter_can_follow_is_still_undone():
    power = np.ones((8, 8))
    power[4, 4] = 1e4
    impulse = np.pad(np.ones((1, 1), np.float32), 40)
    whiten, undo = Spectrum.of(power).filters()
    assert np.abs(np.fft.fft2(filtered(filtered(impulse, whiten), undo) - impulse)).max() < 0.25


def test_a_small_busy_crop_is_not_noise():
    clean = data.gravel()[:96, :96]
    assert psnr(nltile.denoise(clean), clean) > 34


def test_hot_pixels_keep_their_values_and_bend_no_curve():
    hot = np.random.default_rng(1).random(STEPS.shape) < 1e-3
    image = STEPS + FILM * grain(STEPS.shape, 0) + 60_000 * hot
    assert fit(image).curves[0].deviation(128) == pytest.approx(14, rel=0.15)
    assert nltile.denoise(image)[hot] == pytest.approx(image[hot], rel=0.002)
