"""The operators that reach everywhere."""

import numpy as np
import pytest
from scipy import linalg, ndimage
from skimage import transform

import nltile
from nltile.kernels.hadamard import butterflies
from nltile.operators import hadamard
from nltile.operators.fidelity import Squared
from nltile.operators.radon import Radon
from nltile.tiling.box import Box
from tests.helpers import grey
from tests.operators.test_operators import dense, random

SLICE, ANGLES = grey(128, 128)[::2, ::2][:48, :48], np.linspace(0, 180, 40, endpoint=False)


@pytest.mark.parametrize("size", [47, 48])
def test_the_projector_has_scikit_images_geometry(size):
    image = ndimage.gaussian_filter(np.pad(random(size - 16, size - 16), 8), 1.5)
    expected = transform.radon(image, ANGLES, circle=False, preserve_range=True).T
    found = Radon(Box.of(image.shape), ANGLES, expected.shape[1], expected.shape[1] // 2).forward(
        image[None]
    )[0]
    assert np.linalg.norm(found - expected) < 0.03 * np.linalg.norm(expected)


def test_adjoints_and_data_steps():
    for operator in (
        Radon(Box.plane(0, 0, 7, 6), ANGLES[::5] + 3, 8, 3.3),
        hadamard.Hadamard(nltile.Sensing((7, 6), 0.4, 1), Box.plane(0, 0, 7, 6)),
    ):
        matrix, image = dense(operator, 1), random(1, *operator.domain.plane_shape)
        data = random(*operator.forward(image).shape)
        np.testing.assert_allclose(operator.adjoint(data).ravel(), matrix.T @ data.ravel(), atol=1e-4)
        fidelity = Squared(operator, data, operator.solver(np.ones(data.shape, bool)), 1)
        fitted = [fidelity.fit(image, 2) for _ in range(40)][-1]
        expected = np.linalg.solve(
            2 * matrix.T @ matrix + np.eye(image.size), 2 * matrix.T @ data.ravel() + image.ravel()
        )
        np.testing.assert_allclose(fitted.ravel(), expected, atol=1e-3)


def test_hadamard_transform():
    rows = random(3, 64)
    expected = rows @ linalg.hadamard(64)
    butterflies(rows)
    np.testing.assert_allclose(rows, expected, atol=1e-4)


def test_stored_measurements_keep_their_meaning():
    measured = nltile.Sensing((4, 4), 0.25, 7).measure(np.arange(16).reshape(4, 4))
    assert measured.tolist() == [[30, 4, 4, -0.5]]
