"""Fills that a second fill confirms."""

import numpy as np
import pytest

import nltile
from benchmarks.papers.drawings import weave
from nltile.graph.repeats import confirmed_fill
from tests.helpers import psnr


def woven(height, width):
    y, x = np.indices((height, width))
    threads = np.maximum(np.sin((x - 0.3 * y) / 1.3), np.sin((y + 0.3 * x) / 1.7))
    return (90 + 80 * threads + np.random.default_rng(0).normal(0, 2, y.shape)).astype(np.float32)


def square(shape, top, left, side):
    hole = np.zeros(shape, bool)
    hole[top : top + side, left : left + side] = True
    return hole


def confirmed(image, missing):
    return confirmed_fill(np.where(missing, image.mean(), image)[None], missing, 5)[1]


def test_each_hole_is_judged_by_its_own_surroundings():
    image = woven(80, 160)
    image[:, 80:] = np.random.default_rng(1).uniform(0, 255, (80, 80))
    in_weave, in_noise = (square(image.shape, 28, left, 24) for left in (28, 108))
    np.testing.assert_array_equal(confirmed(image, in_weave | in_noise), in_weave)


@pytest.mark.parametrize(("side", "expected"), [(12, False), (13, True), (44, True), (45, False)])
def test_small_and_wide_holes_are_left_alone(side, expected):
    image = woven(100, 100)
    assert confirmed(image, square(image.shape, 28, 28, side)).any() == expected


def test_one_edge_is_no_texture():
    noise = np.random.default_rng(0).normal(0, 1, (80, 80))
    image = (200 * (np.arange(80) > 39) + noise).astype(np.float32)
    assert not confirmed(image, square(image.shape, 24, 24, 32)).any()


@pytest.mark.parametrize("model", ["groups", "nlms-h1"])
def test_a_model_keeps_the_texture_and_the_known_pixels(model):
    image = weave(96).astype(np.float32)
    hole = square(image.shape, 28, 28, 40)
    result = nltile.inpaint(image * ~hole, hole, model=model)
    flat = np.full_like(image, image.mean())
    assert psnr(result[hole], image[hole]) > psnr(flat[hole], image[hole]) + 8
    np.testing.assert_array_equal(result[~hole], image[~hole])


def test_tiles_agree_on_a_hole_across_them():
    image = woven(80, 256)
    hole = square(image.shape, 24, 112, 32)
    whole, tiled = (nltile.inpaint(image * ~hole, hole, tile=tile) for tile in (256, 128))
    np.testing.assert_allclose(tiled, whole, atol=0.1)
