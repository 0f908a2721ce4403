"""Each model under an operator, and each operator under several models."""

import numpy as np
import pytest
from scipy import ndimage

import nltile
from nltile.models.registry import MODELS
from tests.helpers import (
    colour,
    files,
    grey,
    in_turn,
    level,
    mosaic,
    near_borders,
    noisy,
    psnr,
    reduced,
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


@pytest.mark.parametrize(
    ("model", "task"), [*in_turn(MODELS, TASKS), *(("groups", task) for task in TASKS[1:])]
)
def test_each_model_serves_an_operator_without_seams(model, task):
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


@pytest.mark.parametrize("model", ["tv", "nltv", "groups"])
def test_the_constrained_form_holds_the_whole_residual_at_sigma(model):
    clean = np.hstack([grey(64, 64), np.full((64, 64), 100, np.float32)])
    data = noisy(ndimage.gaussian_filter(clean, 1), 6)
    result = nltile.deblur(data, "gaussian:1", sigma=6, fidelity="constrained", model=model, tile=64)
    assert np.std(ndimage.gaussian_filter(result, 1) - data) == pytest.approx(6, rel=0.02)
    assert np.std(
        nltile.denoise(data, sigma=6, fidelity="constrained", model=model, tile=64) - data
    ) == pytest.approx(6, rel=0.02)


@pytest.mark.parametrize("task", ["inpaint", "upscale"])  # one has a reduction, and one another size
@pytest.mark.lengthy
def test_workers_write_what_threads_compute(task, tmp_path, client):
    restore, _ = problem(task, colour(48, 100))
    out = restore(out=tmp_path / "a.zarr", tile=50, client=client, model="nltv")
    assert np.array_equal(level(out).transpose(1, 2, 0), restore(tile=50, model="nltv"))
    intact = files(out)
    (out / "0/c/0/0/1").unlink()
    (tmp_path / "a.zarr.nltile/state.json").unlink()
    (out / "zarr.json").write_bytes(intact["zarr.json"])
    assert files(restore(out=out, tile=50, model="nltv")) == intact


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


def test_heavy_noise_does_not_come_back_through_the_data_step():
    clean, scene = grey(96, 96), colour(64, 64)
    small, raw = noisy(reduced(clean, 2), 25), noisy(mosaic(scene), 25)
    in_two_steps = nltile.upscale(nltile.denoise(small, sigma=25), 2, sigma=0)
    assert psnr(nltile.upscale(small, 2, sigma=25), clean) > psnr(in_two_steps, clean) - 0.7
    assert psnr(nltile.demosaic(raw, "RGGB", sigma=25), scene) > psnr(noisy(scene, 25), scene) + 7.5
