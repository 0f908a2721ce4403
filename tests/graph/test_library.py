"""The calculus on an image's patches."""

import numpy as np
import pytest
from scipy import optimize

import nltile
from nltile.graph import PatchGraph, PointGraph
from tests.helpers import grey, noisy

IMAGE = noisy(grey(9, 19)) / 20


def test_operators_agree_with_their_definitions():
    graph = PatchGraph(IMAGE, 1.0, neighbours=5)
    field, other = graph.gradient(IMAGE), noisy(np.zeros((9, 19, 5)), 1)
    np.testing.assert_allclose(
        field, (IMAGE[graph.neighbours] - IMAGE[..., None]) * np.sqrt(graph.weights), atol=1e-5
    )
    assert np.vdot(field, other) == pytest.approx(-np.vdot(IMAGE, graph.divergence(other)), abs=1e-2)
    dense = np.zeros((IMAGE.size, IMAGE.size))
    dense[np.arange(IMAGE.size).reshape(9, 19, 1), np.ravel_multi_index(graph.neighbours, IMAGE.shape)] = (
        graph.weights
    )
    symmetric = (dense + dense.T) / 2
    np.testing.assert_allclose(
        graph.laplacian(IMAGE).ravel(),
        (symmetric - np.diag(symmetric.sum(axis=1))) @ IMAGE.ravel(),
        atol=1e-4,
    )


def test_curvature_is_minus_the_derivative_of_total_variation():
    graph, image = PatchGraph(IMAGE, 1.0, binary=True), np.stack([IMAGE, IMAGE[::-1]]).astype(float)

    def variation(values):
        u = values.reshape(image.shape)
        return np.sqrt(((u[:, *graph.neighbours] - u[..., None]) ** 2).sum(axis=(0, 3))).sum()

    np.testing.assert_allclose(
        graph.curvature(image).ravel(), -optimize.approx_fprime(image.ravel(), variation, 1e-7), atol=1e-3
    )


def test_misshapen_arguments_are_refused():
    with pytest.raises(nltile.InputError, match="channels must come first"):
        PatchGraph(np.zeros((32, 32, 3)), 1.0)
    graph = PointGraph(np.random.default_rng(0).random((30, 2)))
    with pytest.raises(nltile.InputError, match="speed"):
        graph.longest_step(0)
    with pytest.raises(nltile.InputError, match="one number for each point"):
        graph.hamilton_jacobi_step(np.zeros(30), np.abs, 1, graph.longest_step(1))
