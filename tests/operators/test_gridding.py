"""The Fourier transform along lines, and the projector on top of it, against sums written out."""

import numpy as np
import pytest

from nltile.operators.gridding import Gridding
from nltile.operators.radon import Radon
from nltile.tiling.box import Box
from tests.helpers import grey
from tests.operators.test_operators import random


@pytest.mark.parametrize("shape", [(1, 1), (7, 6), (24, 33)])
def test_gridding_is_the_fourier_transform_and_its_transpose(shape):
    steps = np.array([[0, 0.05], [-0.05, -1e-19], [0.031, -0.043], [-0.2, 0.11]])
    y, x = np.indices(shape) - np.reshape(shape, (2, 1, 1)) // 2
    phases = np.arange(40)[:, None] * (np.outer(steps[:, 0], y) + np.outer(steps[:, 1], x))[:, None]
    matrix = np.exp(-2j * np.pi * phases)
    gridding, plane = Gridding(shape, steps, 40), random(*shape)
    lines = (random(4, 40) + 1j * random(40, 4).T).astype(np.complex64)
    np.testing.assert_allclose(gridding.forward(plane), matrix @ plane.ravel(), atol=3e-3)
    expected = np.einsum("lnp,ln->p", matrix.conj(), lines).real
    np.testing.assert_allclose(gridding.adjoint(lines).ravel(), expected, atol=3e-3)


@pytest.mark.parametrize(("detectors", "centre"), [(50, 25), (20, 3.3), (90, 70.5)])
def test_projections_are_josephs(detectors, centre):
    """Seen from a pixel, his ray is a triangle on the detector. Nothing may wrap round its ends."""
    image, degrees = grey(32, 30), np.arange(2, 360, 17.0)
    y, x = np.indices(image.shape) - np.reshape(image.shape, (2, 1, 1)) // 2
    expected = []
    for cos, sin in zip(np.cos(np.radians(degrees)), np.sin(np.radians(degrees)), strict=True):
        width = max(abs(cos), abs(sin))
        distances = np.abs(np.arange(detectors)[:, None, None] - (centre + x * cos - y * sin))
        expected.append((np.maximum(1 - distances / width, 0) / width * image).sum(axis=(1, 2)))
    found = Radon(Box.of(image.shape), degrees, detectors, centre).forward(image[None])[0]
    assert np.linalg.norm(found - expected) < 0.004 * np.linalg.norm(expected)


def test_the_first_guess_is_empty_in_corners_that_the_detector_misses():
    chords = 2 * np.sqrt(np.maximum(20**2 - np.arange(-24, 24) ** 2, 0))
    radon = Radon(Box.of((48, 48)), np.arange(0, 180, 2.0), 48, 24)
    guess = radon.first_guess(np.tile(chords, (1, 90, 1)))[0]
    assert abs(guess[:5, :5].mean()) < 0.01 and guess[20:28, 20:28].mean() == pytest.approx(1, abs=0.01)
