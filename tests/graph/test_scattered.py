"""The calculus on scattered points."""

import numpy as np
import pytest

import nltile
from nltile.graph import PointGraph


def test_linear_functions_in_five_dimensions():
    points, slope = np.random.default_rng(0).random((400, 5)), np.array([1, -2, 0.5, 3, 0])
    np.testing.assert_allclose(
        PointGraph(points).derivatives(points @ slope + 7), np.tile(slope, (400, 1)), atol=1e-8
    )


def erosion_error(side):
    """uₜ + |∇u| = 0 from u = |x| has the viscosity solution max(|x| - t, 0), with a kink."""
    lattice = np.stack(np.meshgrid(*[np.linspace(-1, 1, side)] * 2), axis=-1).reshape(-1, 2)
    points = lattice + np.random.default_rng(0).uniform(-0.6, 0.6, lattice.shape) / side
    graph, radius = PointGraph(points, 10), np.hypot(*points.T)
    steps, u = int(0.4 / graph.longest_step(1)) + 1, radius
    for n in range(1, steps + 1):
        stepped = graph.hamilton_jacobi_step(u, lambda slopes: np.hypot(*slopes.T), 1, 0.4 / steps)
        u = np.where(graph.interior, stepped, np.maximum(radius - 0.4 * n / steps, 0))
    assert graph.interior.mean() > 0.8
    return np.abs(u - np.maximum(radius - 0.4, 0)).mean()


def test_the_scheme_converges_to_the_viscosity_solution():
    coarse, fine = erosion_error(25), erosion_error(75)
    assert fine < 2 / 74 and fine < coarse / 2  # the error is under the spacing, and shrinks with it


def test_the_scheme_is_monotone():
    rng = np.random.default_rng(0)
    graph, low = PointGraph(rng.random((300, 2))), rng.random(300)

    def step(values, length):
        return graph.hamilton_jacobi_step(values, lambda slopes: np.sin(slopes[:, 0]), 1, length)[
            graph.interior
        ]

    assert (
        step(low + (rng.random(300) < 0.3) * 0.1, graph.longest_step(1))
        >= step(low, graph.longest_step(1)) - 1e-12
    ).all()
    with pytest.raises(nltile.InputError, match="at most"):
        step(low, 2 * graph.longest_step(1))
