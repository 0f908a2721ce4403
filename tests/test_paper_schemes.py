"""The references in benchmarks/papers, against sums written out and against nltile's solvers."""

import numpy as np
import pytest
from scipy import ndimage, optimize

from benchmarks.papers import jung_scheme, lou_scheme
from benchmarks.papers.descent import MirroredBlur, Misfit, Roughness, local_weights, patch_distances
from benchmarks.papers.jung_scheme import EdgeCost, across, edge_map, regulariser
from benchmarks.papers.same_energy import Blurring, minimised

SHAPE = (7, 9)
PSF = np.outer([1, 2, 1], [1, 4, 1]) / 24
EVERY = np.ones(SHAPE, bool)


def picture(channels=2):
    return np.random.default_rng(0).normal(0, 10, (channels, *SHAPE)) + 100 * (np.arange(9) > 3)


def misfit_of(image, absolute=False):
    return Misfit(MirroredBlur(PSF, SHAPE), image, absolute)


def test_the_blur_is_a_convolution():
    np.testing.assert_allclose(MirroredBlur(PSF, SHAPE)(picture()), ndimage.convolve(picture(), PSF[None]))


def test_patches_are_compared_on_what_is_known():
    guide = picture(1)
    guide[0, 3, 5] = np.nan
    pixel = np.zeros(SHAPE, bool)
    pixel[3, 4] = True
    [(own, others, distances)] = patch_distances(guide, pixel, patch=3, taper=1e6, search=3)
    assert own == 31
    assert others.tolist() == [21, 30, 39]  # the rest would need the unknown pixel
    assert distances[0] == pytest.approx(np.nanmean((guide[0, 2:5, 3:6] - guide[0, 1:4, 2:5]) ** 2), rel=1e-5)


@pytest.mark.parametrize("squared", [False, True])
@pytest.mark.parametrize("local", [False, True])
def test_roughness_and_its_slope(squared, local):
    image = picture()
    weights = local_weights(*SHAPE) if local else lou_scheme.whole_window(image, 30)
    price = np.linspace(0.5, 2, EVERY.size)

    def written_out(flat):
        u = flat.reshape(2, -1)
        squares = np.einsum("xy,cxy->x", weights.toarray(), (u[:, :, None] - u[:, None]) ** 2)
        return price @ (squares if squared else np.sqrt(squares + 0.25))

    value, slope = Roughness(weights, price, squared)(image, 0.5)
    assert value == pytest.approx(written_out(image))
    expected = optimize.approx_fprime(image.ravel(), written_out, 1e-5)
    np.testing.assert_allclose(slope.ravel(), expected, atol=1e-2)


def test_the_edge_map_minimises_the_energy():
    image, roughness, cost = picture(), Roughness(local_weights(*SHAPE), 0.3), EdgeCost(10, 0.3)
    v = edge_map(image, roughness, cost)
    slope = optimize.approx_fprime(
        v.ravel(), lambda v: across(roughness, v)(image)[0] + cost(v.reshape(SHAPE))
    )
    assert v.min() < 0.5
    assert np.abs(slope).max() < 1e-3


def test_tikhonovs_residual_is_the_noise():
    misfit = misfit_of(picture(1))
    guide, _ = lou_scheme.tikhonov_guide(misfit, 10)
    assert np.std(ndimage.convolve(guide, PSF[None]) - misfit.data) == pytest.approx(10)


@pytest.mark.parametrize("squared", [False, True])
def test_lous_descent_and_nltile_reach_one_minimum(squared):
    misfit = misfit_of(picture(1))
    roughness = Roughness(lou_scheme.whole_window(misfit.data, 30), 0.05 if squared else 1.0, squared)
    theirs = lou_scheme.restored(misfit, roughness, misfit.data)
    ours = minimised(Blurring(misfit).fidelity(), roughness, misfit.data, steps=500)
    start, *ends = (misfit(u)[0] + roughness(u)[0] for u in (misfit.data, theirs, ours))
    assert ends[0] < 0.9 * start
    assert ends[0] == pytest.approx(ends[1], rel=5e-3)


def test_jungs_descent_and_nltile_reach_one_minimum():
    misfit = misfit_of(picture(), absolute=True)
    roughness = Roughness(jung_scheme.nearest_weights(misfit.data, EVERY), 0.2)
    cost = EdgeCost(0.2, 1e-3)
    theirs = jung_scheme.restored(misfit, roughness, cost)
    ours = minimised(Blurring(misfit).fidelity(), roughness, misfit.data, cost, 500)
    start, *ends = (misfit(u)[0] + regulariser(u, roughness, cost) for u in (misfit.data, theirs, ours))
    assert edge_map(ours, roughness, cost).min() < 0.8
    assert ends[0] < 0.9 * start
    assert ends[0] == pytest.approx(ends[1], rel=0.03)


def test_jungs_inpainting_continues_a_periodic_texture():
    texture = np.tile(np.random.default_rng(0).uniform(0, 255, (1, 4, 5)), (1, 10, 8))
    hole = np.pad(np.ones((8, 8), bool), 16)
    filled, _ = jung_scheme.inpainted(texture * ~hole, hole, h=10, cost=EdgeCost(65, 1e-8))
    np.testing.assert_allclose(filled, texture, atol=0.01)
