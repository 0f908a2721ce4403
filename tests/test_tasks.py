"""Deblurring, inpainting, upscaling and demosaicing, through the public functions."""

import numpy as np
import pytest
import zarr
from scipy import ndimage

import nltile
from nltile.models.groups import Groups
from nltile.models.registry import MODELS
from tests.helpers import (
    as_bytes,
    colour,
    files,
    grey,
    level,
    mosaic,
    near_borders,
    noisy,
    psnr,
    reduced,
    with_impulses,
)

STREAK = np.eye(5)[:, :4] + np.eye(5, k=1)[:, :4] / 2


def blurred(image, kernel):
    return ndimage.convolve(image, (kernel / kernel.sum()).reshape(kernel.shape + (1,) * (image.ndim - 2)))


def problem(task, clean):
    """A function that restores a spoilt copy of the image, and what one would have without nltile."""
    if task == "deblur":
        data = noisy(blurred(clean, STREAK), 2)
        return lambda **options: nltile.deblur(data, STREAK, sigma=2, **options), data
    if task == "inpaint":
        holes = np.random.default_rng(0).random(clean.shape[:2]) < 0.5
        nearest = clean[tuple(ndimage.distance_transform_edt(holes, return_indices=True)[1])]
        return lambda **options: nltile.inpaint(nearest, holes, **options), nearest
    if task == "upscale":
        data = reduced(clean, 2)
        return lambda **options: nltile.upscale(data, 2, sigma=0, **options), data.repeat(2, axis=0).repeat(
            2, axis=1
        )
    data = mosaic(clean)
    cells = np.dstack([data[::2, ::2], data[::2, 1::2], data[1::2, 1::2]])
    return lambda **options: nltile.demosaic(data, "RGGB", sigma=0, **options), cells.repeat(
        2, axis=0
    ).repeat(2, axis=1)


TASKS = ["deblur", "inpaint", "upscale", "demosaic"]


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.slow
def test_every_model_serves_every_operator_without_seams(model, task):
    clean = (colour if task == "demosaic" else grey)(40, 250)
    restore, plain = problem(task, clean)
    whole, tiled, border = (
        restore(model=model),
        restore(model=model, tile=125),
        near_borders(clean.shape, 125),
    )
    assert psnr(whole, clean) > psnr(plain, clean) + 1.5
    assert psnr(tiled, clean) == pytest.approx(psnr(whole, clean), abs=0.05)
    assert np.sqrt(np.mean((tiled - whole)[border] ** 2)) <= (0.5 if task == "inpaint" else 0.25)


@pytest.mark.parametrize("task", TASKS[:3])
def test_colour_and_scale(task):
    clean = colour(64, 80)
    restore, plain = problem(task, clean)
    assert psnr(restore(), clean) > psnr(plain, clean) + 3
    if task != "deblur":
        assert psnr(problem(task, clean / 255 + 3)[0]() * 255 - 765, restore()) > 50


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


@pytest.mark.parametrize("model", ["tv", "nltv", "groups"])
def test_the_constrained_form_holds_the_whole_residual_at_sigma(model):
    clean = np.hstack([grey(64, 64), np.full((64, 64), 100, np.float32)])
    data = noisy(ndimage.gaussian_filter(clean, 1), 6)
    result = nltile.deblur(data, "gaussian:1", sigma=6, fidelity="constrained", model=model, tile=64)
    assert np.std(ndimage.gaussian_filter(result, 1) - data) == pytest.approx(6, rel=0.02)
    assert np.std(
        nltile.denoise(data, sigma=6, fidelity="constrained", model=model, tile=64) - data
    ) == pytest.approx(6, rel=0.02)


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


@pytest.mark.parametrize("task", TASKS)
def test_workers_write_what_threads_compute(task, tmp_path, client):
    restore, _ = problem(task, colour(48, 100))
    out = restore(out=tmp_path / "a.zarr", tile=50, client=client, model="nltv")
    assert np.array_equal(level(out).transpose(1, 2, 0), restore(tile=50, model="nltv"))
    intact = files(out)
    (out / "0/c/0/0/1").unlink()
    (tmp_path / "a.zarr.nltile/state.json").unlink()
    (out / "zarr.json").write_bytes(intact["zarr.json"])
    assert files(restore(out=out, tile=50, model="nltv")) == intact


def test_upscaling_divides_the_pixel_size(tmp_path):
    out = nltile.upscale(grey(20, 20), 4, out=tmp_path / "out.zarr")
    scale, shift = zarr.open_group(out).attrs["ome"]["multiscales"][0]["datasets"][0][
        "coordinateTransformations"
    ]
    assert scale["scale"] == [0.25, 0.25] and shift["translation"] == [-0.375, -0.375]


@pytest.mark.parametrize("shape", [(2, 2), (3, 70)])
def test_tiny_images(shape):
    image = np.full(shape, 90, np.uint8)
    holes = np.arange(image.size).reshape(shape) == 1
    for result in (
        nltile.deblur(image, "box:2"),
        nltile.inpaint(image, holes),
        nltile.upscale(image, 3),
        nltile.demosaic(image, "bggr"),
    ):
        assert (result == 90).all()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda image: nltile.inpaint(image, np.zeros((5, 5))), "does not fit"),
        (lambda image: nltile.inpaint(image, np.ones(image.shape)), "hides every pixel"),
        (lambda image: nltile.deblur(image, np.zeros((3, 3))), "sums to zero"),
        (lambda image: nltile.deblur(image, np.full((3, 3), np.nan)), "NaN"),
        (lambda image: nltile.deblur(image, "box:31"), "larger than the image"),
        (lambda image: nltile.deblur(image, "gaussian:wide"), "must be like"),
        (lambda image: nltile.deblur(image, "gaussian:0"), "must be like"),
        (lambda image: nltile.deblur(image, np.ones((3, 3, 2)) * [1, 2]), "2 channels"),
        (lambda image: nltile.upscale(image, 1.5), "whole number"),
        (lambda image: nltile.demosaic(np.dstack([image] * 3), "RGGB"), "a Bayer mosaic has one"),
        (lambda image: nltile.demosaic(image, "RGBG"), "RGGB, BGGR"),
    ],
)
def test_bad_arguments_are_named(call, words):
    with pytest.raises(nltile.InputError, match=words):
        call(grey(20, 30))


def test_deblurring_photon_noise_invents_no_stripes_in_bright_parts():
    bright = np.pad(np.ones((40, 50), bool), ((44, 44), (55, 55)))
    clean = np.where(bright, 200.0, 4.0)
    data = np.random.default_rng(0).poisson(ndimage.gaussian_filter(clean, 1.6) / 4).astype(np.float32) * 4
    inner = ndimage.binary_erosion(bright, iterations=6)
    assert nltile.deblur(data, "gaussian:1.6", noise="poisson")[inner].std() < data[inner].std() / 3


def test_heavy_noise_does_not_come_back_through_the_data_step():
    clean, scene = grey(96, 96), colour(64, 64)
    small, raw = noisy(reduced(clean, 2), 25), noisy(mosaic(scene), 25)
    in_two_steps = nltile.upscale(nltile.denoise(small, sigma=25), 2, sigma=0)
    assert psnr(nltile.upscale(small, 2, sigma=25), clean) > psnr(in_two_steps, clean) - 0.7
    assert psnr(nltile.demosaic(raw, "RGGB", sigma=25), scene) > psnr(noisy(scene, 25), scene) + 7.5
