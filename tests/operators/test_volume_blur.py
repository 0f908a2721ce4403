"""The blur of a volume against SciPy, and its data step against a general minimiser."""

import numpy as np
import pytest
from scipy import ndimage, optimize

from nltile.noise.curve import Curve
from nltile.operators import richardson_lucy
from nltile.operators.photons import Photons
from nltile.operators.volume_blur import VolumeBlur
from nltile.solve.light import photons_of
from nltile.tiling.box import Box

DATA = Box((3, -2, 5), (9, 5, 14))


def kernel(*, separable, shape=(5, 3, 11)):
    rng = np.random.default_rng(0)
    psf = np.einsum("z,y,x->zyx", *map(rng.random, shape)) if separable else rng.random(shape)
    return psf / psf.sum()


@pytest.mark.parametrize("separable", [True, False])
def test_forward_and_adjoint(separable):
    psf, rng = kernel(separable=separable), np.random.default_rng(1)
    blur = VolumeBlur(DATA, psf)
    assert bool(blur.factors) == separable
    inside = DATA.within(blur.grid)
    image, data = rng.random(blur.shape, np.float32), np.zeros(blur.shape, np.float32)
    data[inside] = rng.random(DATA.shape)
    for _ in range(2):  # a call must leave nothing behind
        expected = ndimage.convolve(image, psf, mode="constant")
        np.testing.assert_allclose(blur.forward(image)[inside], expected[inside], atol=1e-5)
        np.testing.assert_allclose(
            blur.adjoint(data), ndimage.correlate(data, psf, mode="constant"), atol=1e-5
        )


def step_on(psf, counts, photons, floor):
    blur = VolumeBlur(DATA, psf)
    known = np.pad(np.ones(DATA.shape, bool), 4)
    data = np.pad(counts, 4, "edge").astype(np.float32)
    return richardson_lucy.RichardsonLucy(blur, data, known, photons, 1.0, floor), data


def test_one_iteration_is_richardson_and_lucys(monkeypatch):
    for name, value in {"MOST_ITERATIONS": 1, "UNSEEN": 1e-9}.items():
        monkeypatch.setattr(richardson_lucy, name, value)
    psf = kernel(separable=False, shape=(3, 3, 3))
    counts = np.random.default_rng(0).poisson(30, DATA.shape)
    step, start = step_on(psf, counts, Photons(1e-6, 1), 0)
    known = np.pad(np.ones(DATA.shape), 4)
    ratio = known * start / ndimage.convolve(start, psf)
    expected = start * ndimage.correlate(ratio, psf) / np.maximum(ndimage.correlate(known, psf), 1e-9)
    np.testing.assert_allclose(step.fit(start, 1e12)[known > 0], expected[known > 0], rtol=1e-4)


def test_the_even_step_reaches_the_minimum_over_the_floor(monkeypatch):
    for name, value in {"FEWEST_ITERATIONS": 300, "MOST_ITERATIONS": 300, "SLACK": 0}.items():
        monkeypatch.setattr(richardson_lucy, name, value)
    psf, rng = kernel(separable=True, shape=(3, 3, 5)), np.random.default_rng(0)
    step, data = step_on(psf, rng.normal(1, 2, DATA.shape), Photons(1, 0), 0)
    known, prior = np.pad(np.ones(DATA.shape), 4), rng.random(data.shape, np.float32)

    def energy(flat):
        z = flat.reshape(data.shape)
        misfit = known * (ndimage.convolve(z, psf) - data)
        slope = 20 * ndimage.correlate(misfit, psf) + z - prior
        return 10 * np.sum(misfit**2) + np.sum((z - prior) ** 2) / 2, slope.ravel()

    best = optimize.minimize(energy, prior.ravel(), jac=True, bounds=optimize.Bounds(0, np.inf), tol=1e-13).x
    assert (best == 0).any()
    np.testing.assert_allclose(step.fit(prior, 20).ravel(), best, atol=2e-3)


def test_photons_are_evened_at_any_brightness():
    """Counts of 2 grey levels over an offset of 100, with a read noise of 3."""
    curve = Curve(sigma=(2 * 50 + 9) ** 0.5, centre=150, gain=2)
    photons, rng = photons_of(curve, 0.5, 100, 5000), np.random.default_rng(0)
    for mean in (10, 50, 2000):
        values = (100 + 2 * rng.poisson(mean / 2, 20_000) + rng.normal(0, 3, 20_000) - 150) / 0.5
        assert photons.evened(values).std() * 0.5 == pytest.approx(curve.sigma, rel=0.05)
        above = values[values > photons.lowest]
        np.testing.assert_allclose(photons.restored(photons.evened(above)), above, atol=1e-6)
