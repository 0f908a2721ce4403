"""The learnt weights against a plain twin, and what they are for: thin lines."""

import numpy as np
import pytest
from skimage import data, draw

import nltile
from nltile.graph.nearest import nearest_graph
from nltile.models.rnltv import Palm
from tests import twins
from tests.helpers import noisy, psnr


def started(shape, channels=1, mu=0.8, gamma=0.5):
    image = np.random.default_rng(0).normal(size=(channels, *shape)).astype(np.float32)
    graph = nearest_graph(image, patch=7, search=5, neighbours=4, h=1)
    return Palm(graph, image, 5, mu, gamma), graph


def weights_of(solver):
    """(y, x, offset)."""
    height, width = solver.image.shape[1:]
    return solver.weights.swapaxes(2, 3).reshape(height, -1, len(solver.window))[:, :width].astype(float)


def edges_of(solver):
    """Each pixel and offset that stay in the image, with the pixel at the other end."""
    shape = solver.image.shape[1:]
    for y, x, n in np.ndindex(*shape, len(solver.window)):
        end = tuple(solver.window[n] + (y, x))
        if min(end) >= 0 and np.less(end, shape).all():
            yield (y, x), n, end


def onto_simplex(values):
    sums = np.sort(values)[:, ::-1].cumsum(axis=1)
    theta = ((sums - 1) / np.arange(1, values.shape[1] + 1)).max(axis=1, keepdims=True)
    return np.maximum(values - theta, 0)


def swept(solver):
    """The weights, the gradient and the diagonal that `update_weights` should give."""
    u, v = solver.image.astype(float), weights_of(solver)
    squares, barrier = np.zeros_like(v), np.full_like(v, np.inf)
    for pixel, n, end in edges_of(solver):
        squares[pixel][n] = ((u[:, *pixel] - u[:, *end]) ** 2).sum()
        barrier[pixel][n] = 0

    def slopes():
        return 1 / np.maximum(np.sqrt((v * squares).sum(axis=2)), solver.mu)

    costs = slopes()[..., None] * squares / 2
    for y in range(len(v)):
        wide = np.pad(v, [(1, 1), (1, 1), (0, 0)], "edge")
        roughness = 4 * v[y] - wide[y, 1:-1] - wide[y + 2, 1:-1] - wide[y + 1, :-2] - wide[y + 1, 2:]
        v[y] = onto_simplex(
            v[y] - (costs[y] + 2 * solver.gamma * roughness) / (8 * solver.gamma) - barrier[y]
        )
    pulls = slopes()[..., None] * v
    gradient, diagonal = np.zeros_like(u), np.zeros_like(u[0])
    for pixel, n, end in edges_of(solver):
        for here, there in ((pixel, end), (end, pixel)):
            gradient[:, *here] += pulls[pixel][n] * (u[:, *here] - u[:, *there])
            diagonal[here] += pulls[pixel][n]
    return v, gradient, diagonal


@pytest.mark.parametrize(
    ("shape", "channels", "gamma"),
    [((5, 37), 1, 0.5), ((4, 32), 3, 20), ((1, 17), 1, 0.5), ((6, 1), 1, 0.5), ((4, 18), 1, 1e-4)],
)
def test_a_sweep_equals_its_twin(shape, channels, gamma):
    solver, _ = started(shape, channels, gamma=gamma)
    for _ in range(2):
        expected = swept(solver)
        gradient, diagonal = solver.update_weights()
        for found, wanted in zip((weights_of(solver), gradient, diagonal), expected, strict=True):
            np.testing.assert_allclose(found, wanted, atol=3e-3)


@pytest.mark.parametrize("shape", [(5, 37), (4, 16), (6, 2)])
def test_weights_start_as_the_graph_has_them(shape):
    solver, graph = started(shape)
    gradient = twins.gradient_matrix(graph).toarray()  # an edge's row is positive at its far end
    expected = (np.maximum(gradient, 0) ** 2).reshape(*shape, -1, *shape).sum(axis=2)
    found, weights = np.zeros_like(expected), weights_of(solver)
    for pixel, n, end in edges_of(solver):
        found[pixel][end] = weights[pixel][n]
    np.testing.assert_allclose(found, expected / expected.sum(axis=(2, 3), keepdims=True), atol=1e-6)


@pytest.mark.parametrize("shape", [(1, 1), (20, 20)])
def test_a_blank_image_stays_as_it_is(shape):
    blank = np.full(shape, 70, np.float32)
    np.testing.assert_allclose(nltile.denoise(blank, sigma=5, model="rnltv", preset="best"), blank, atol=1e-3)


def rings():
    picture = np.full((64, 64), 220, np.float32)
    for radius in (27, 17):
        picture[draw.disk((32, 32), radius)] = 30
        picture[draw.disk((32, 32), radius - 2)] = 220
    return picture


def test_settling_cleans_a_drawing_and_spares_the_texture_beside_it():
    clean = np.hstack([rings(), np.full((64, 24), 220), data.gravel()[:64, :64]]).astype(np.float32)
    early, best = (
        nltile.denoise(noisy(clean, 25), sigma=25, model="rnltv", preset="best", parameters=parameters)
        for parameters in ({"settle": 0}, {})
    )
    drawing, texture = np.s_[:, :64], np.s_[:, -64:]
    assert psnr(best[drawing], clean[drawing]) > psnr(early[drawing], clean[drawing]) + 4
    assert psnr(best[texture], clean[texture]) > psnr(early[texture], clean[texture]) - 0.1


def test_a_thin_line_crosses_a_hole():
    clean = np.full((40, 40), 220, np.float32)
    clean[19:21] = 30
    hole = np.zeros(clean.shape, bool)
    hole[14:25, 14:25] = True
    assert np.abs(nltile.inpaint(clean * ~hole, hole, model="rnltv") - clean).max() < 40
