"""The kernels that work on blocks in the DCT, and the bend, against SciPy and NumPy."""

import itertools

import numpy as np
import pytest
from scipy import fft

from nltile.kernels.planes import Polyline, laid_out
from nltile.models import polishing
from nltile.noise.blocks import CELL_EDGES, Blocks
from nltile.noise.places import Places
from tests.helpers import grey, noisy


@pytest.mark.parametrize(("side", "shape"), [(8, (30, 41)), (16, (30, 41)), (8, (3, 41))])
def test_block_energies(side, shape):
    windows = 1e9 + 1e-3 * np.random.default_rng(0).normal(size=(2, *shape))
    windows[1, 2, 5] = np.nan
    places = Places.of(windows, side)
    blocks = Blocks.of(windows, places)
    height, width = places.shape
    corners = np.argwhere(places.usable) * [1, places.stride, places.stride]
    cut = np.array([windows[n, y : y + height, x : x + width] for n, y, x in corners]) - 1e9
    expected = fft.dctn(cut, axes=(1, 2), norm="ortho") ** 2
    expected[:, 0, 0] = 0
    for axis in (1, 2) if side == 16 else ():
        expected = np.stack([part.mean(axis) for part in np.split(expected, CELL_EDGES[1:-1], axis)], axis)
    assert len(cut) > 10 and np.isfinite(cut).all()
    np.testing.assert_allclose(blocks.energies, expected, rtol=1e-3, atol=1e-10)
    np.testing.assert_allclose(blocks.means - 1e9, cut.mean(axis=(1, 2)), atol=1e-5)


def test_polishing():
    estimate = grey(37, 45) / 10
    given = noisy(estimate, 1)
    rows, columns = (polishing.corners(0, size, 0, size) for size in estimate.shape)
    sums, weights = np.zeros((2, *estimate.shape))
    for y, x in itertools.product(rows, columns):
        block = np.s_[y : y + 16, x : x + 16]
        pilot, data = (fft.dctn(image[block].astype(float), norm="ortho") for image in (estimate, given))
        gains = pilot**2 / (pilot**2 + polishing.NOISE)
        strong = pilot**2 / (pilot**2 + polishing.STRONG)
        gains[0, 0] = strong[0, 0] = 1
        weight = np.outer(polishing.TAPER, polishing.TAPER) / gains.mean()
        change = fft.idctn(gains * data - pilot, norm="ortho") / (1 + polishing.FADING * strong.mean())
        sums[block] += weight * change
        weights[block] += weight
    result = laid_out(estimate[None])
    polishing.polish(result, laid_out(given[None]), rows, columns, 0.5)
    np.testing.assert_allclose(result[0, :, :45], estimate + 0.5 * sums / weights, atol=1e-4)


def test_polyline():
    values = np.array([*np.linspace(-3, 6, 40), np.nan])
    knots, images = np.array([-1.0, 0, 2, 3]), np.array([5.0, 7, 8, 11])
    expected = np.interp(values, [-11, *knots, 13], [-15, *images, 41])
    np.testing.assert_allclose(Polyline(knots, images)(values), expected, atol=1e-5)
