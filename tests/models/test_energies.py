"""Each paper's energy, written out independently, against its solver."""

import itertools

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import optimize

from nltile.graph.local import local_graph
from nltile.graph.nearest import nearest_graph
from nltile.graph.primal_dual import Penalty, PrimalDual
from nltile.models.mumford_shah import EdgeSolver
from nltile.models.patches import PatchL1, PatchL2, features_of
from nltile.models.rnltv import Palm
from nltile.models.splitting import admm
from nltile.tasks.decompose import GNorm
from tests import twins
from tests.helpers import colour, noisy

SHAPE, PIXELS = (7, 9), 63


def picture(channels=1):
    return noisy(colour(60, 80)[40:47, 60:69]).transpose(2, 0, 1)[:channels] / np.float32(20)


def graph_of(image, **options):
    return nearest_graph(image, patch=7, search=5, neighbours=4, h=1, **options)


def columns(image):
    return image.reshape(len(image), -1).T.astype(float)


def never_rises(energies):
    return np.diff(energies).max() < 1e-4 * abs(energies[0]) and energies[-1] < energies[0]


@pytest.mark.parametrize("channels", [1, 3])
def test_anisotropic_tv_reaches_the_minimum(channels):
    image = picture(channels)
    graph, u = graph_of(image), cp.Variable((PIXELS, channels))
    cp.Problem(
        cp.Minimize(
            cp.sum_squares(u - columns(image)) / 2
            + 0.3 * cp.sum(cp.norm(twins.gradient_matrix(graph) @ u, axis=1))
        )
    ).solve()
    np.testing.assert_allclose(
        columns(PrimalDual(graph, Penalty.EDGES, image).solve(image, 0.3, 3000)), u.value, atol=3e-3
    )


def test_anisotropic_tv_of_a_binary_image_is_a_minimum_cut():
    rng = np.random.default_rng(0)
    image = ((np.indices(SHAPE).sum(axis=0) > 7) ^ (rng.random(SHAPE) < 0.2)).astype(np.float32)[None]
    graph, network = graph_of(image), nx.DiGraph()
    for pixel, value in enumerate(image.ravel()):
        network.add_edge(*(("bright", pixel) if value else (pixel, "dark")), capacity=0.5)
    for pixel, neighbour, root in zip(*(part.ravel().tolist() for part in twins.edges(graph)), strict=True):
        for ends in ((pixel, neighbour), (neighbour, pixel)):
            network.add_edge(
                *ends, capacity=network.edges.get(ends, {"capacity": 0})["capacity"] + 0.15 * root
            )
    labels = PrimalDual(graph, Penalty.EDGES, image).solve(image, 0.15, 3000).ravel() > 0.5
    cost = 0.5 * np.sum(labels != image.ravel()) + 0.15 * np.abs(twins.gradient_matrix(graph) @ labels).sum()
    assert (labels != image.ravel()).any()
    assert cost == pytest.approx(nx.maximum_flow_value(network, "bright", "dark"), rel=1e-5)


@pytest.mark.parametrize("penalty", [Penalty.SQUARES, Penalty.LENGTH])
@pytest.mark.parametrize("local", [True, False])
def test_mumford_shah(penalty, local):
    image, weight, alpha, epsilon = picture(), 0.6, 2.0, 0.4
    graph = local_graph(*SHAPE) if local else graph_of(image)
    matrix = twins.gradient_matrix(graph)

    def energy(u, v):
        squares, v = (
            ((matrix @ u.ravel()).reshape(PIXELS, -1) ** 2).sum(axis=1),
            v.reshape(SHAPE).astype(float),
        )
        roughness = squares / 2 if penalty is Penalty.SQUARES else np.sqrt(squares)
        edges = epsilon * sum((np.diff(v, axis=axis) ** 2).sum() for axis in (0, 1)) + (
            (v - 1) ** 2
        ).sum() / (4 * epsilon)
        return ((u.ravel() - image.ravel()) ** 2).sum() / 2 + weight * (
            v.ravel() ** 2 @ roughness + alpha * edges
        )

    solver = EdgeSolver(graph, penalty, image, alpha, epsilon)
    u, v = solver.solve(image, weight, 3000).astype(float), solver.edges
    assert v.min() < 0.8
    assert np.abs(optimize.approx_fprime(v.ravel().astype(float), lambda v: energy(u, v), 1e-7)).max() < 2e-3
    best = cp.Variable(PIXELS)
    lengths = cp.norm(cp.reshape(matrix @ best, (PIXELS, -1), order="C"), axis=1)
    roughness = cp.square(lengths) / 2 if penalty is Penalty.SQUARES else lengths
    cp.Problem(
        cp.Minimize(cp.sum_squares(best - image.ravel()) / 2 + weight * v.ravel() ** 2 @ roughness)
    ).solve()
    np.testing.assert_allclose(u.ravel(), best.value, atol=5e-3)


def patch_matrix(basis):
    """(component, pixel, pixel), with mirrored borders."""
    units = np.pad(np.eye(PIXELS).reshape(PIXELS, *SHAPE), [(0, 0), (1, 1), (1, 1)], "symmetric")
    return np.einsum("nvu,iyxvu->nyxi", basis, sliding_window_view(units, (3, 3), axis=(1, 2))).reshape(
        -1, PIXELS, PIXELS
    )


def taught(kind):
    options = {"patch": 3, "components": 5, "search": 5, "neighbours": 4}
    return kind(**options, learnt=tuple(kind(**options).learn([colour().transpose(2, 0, 1)])))


def test_patches_are_projected_on_their_principal_components():
    basis, image = taught(PatchL2).basis, picture(2)
    patches = sliding_window_view(colour().mean(axis=2), (3, 3)).reshape(-1, 9)
    kept = np.var(patches @ basis.reshape(5, 9).T, axis=0).sum()
    assert kept == pytest.approx(np.linalg.eigvalsh(np.cov(patches.T))[-5:].sum(), rel=1e-3)
    expected = np.einsum("nij,cj->cni", patch_matrix(basis), image.reshape(2, -1))
    np.testing.assert_allclose(features_of(image, basis)[..., :9].reshape(2, 5, -1), expected, atol=1e-4)


@pytest.mark.parametrize(
    ("kind", "power", "inverse"), [(PatchL1, 1, False), (PatchL1, 1, True), (PatchL2, 2, False)]
)
def test_patch_energy_falls_at_every_half_step(kind, power, inverse):
    model, image, weight, h = taught(kind), picture(), 0.2, 1.5
    support, matrix = graph_of(image, binary=True), patch_matrix(taught(kind).basis)
    differences = [twins.gradient_matrix(support) @ component for component in matrix]

    def energy(u, w):
        lengths = np.linalg.norm([part @ u.ravel() for part in differences], axis=0)
        own = 1 - w.reshape(PIXELS, -1).sum(axis=1)
        entropy = w @ np.log(w) + own @ np.log(own)
        return ((u - image) ** 2).sum() / 2 + weight * (w @ lengths**power / power + h**power * entropy)

    u, energies = image, []
    for _ in range(3):
        graph = model.weighted(support, features_of(u, model.basis), h)
        w = twins.edges(graph)[2] ** power
        assert w.min() > 0 and w.sum(axis=1).max() < 1
        energies.append(energy(u, w.ravel()))
        u = model.prox(graph, u, inverse=inverse).solve(image, weight, 3000)
        energies.append(energy(u, w.ravel()))
    assert never_rises(energies)
    best = cp.Variable(PIXELS)
    lengths = cp.norm(cp.vstack([part @ best for part in differences]), axis=0)
    cp.Problem(
        cp.Minimize(cp.sum_squares(best - image.ravel()) / 2 + weight * w.ravel() @ lengths**power / power)
    ).solve()
    np.testing.assert_allclose(u.ravel(), best.value, atol=5e-3)


WINDOW = [offset for offset in itertools.product(range(-2, 3), repeat=2) if any(offset)]


def rnltv_prior(u, v, mu, gamma):
    """`v` is (y, offset, x)."""
    padded = np.pad(u, [(0, 0), (2, 2), (2, 2)])
    squares = np.stack(
        [((padded[:, 2 + y : 9 + y, 2 + x : 11 + x] - u) ** 2).sum(axis=0) for x, y in WINDOW], axis=1
    )
    lengths = np.sqrt((v * squares).sum(axis=1))
    huber = np.where(lengths < mu, lengths**2 / (2 * mu), lengths - mu / 2)
    return huber.sum() + gamma * sum((np.diff(v, axis=axis) ** 2).sum() for axis in (0, 2))


@pytest.mark.parametrize("channels", [1, 3])
def test_palm(channels):
    image, mu, gamma = picture(channels), 0.8, 0.5
    solver, energies = Palm(graph_of(image), image, 5, mu, gamma), []

    def state():
        return solver.image.astype(float), solver.weights[:, 0, :, :9].astype(float)

    gradient, _ = solver.update_weights()
    u, v = state()
    numeric = optimize.approx_fprime(u.ravel(), lambda x: rnltv_prior(x.reshape(u.shape), v, mu, gamma), 1e-7)
    np.testing.assert_allclose(gradient.ravel(), numeric, atol=1e-3)
    for _ in range(600):
        solver.solve(image, 1.5, 1)
        u, v = state()
        energies.append(((u - image) ** 2).sum() / 2 + 1.5 * rnltv_prior(u, v, mu, gamma))
    assert never_rises(energies)
    np.testing.assert_allclose(v.sum(axis=1), 1, atol=2e-3)
    # At a stationary point on the simplex, the weights in use share the least derivative.
    slopes = optimize.approx_fprime(
        v.ravel(), lambda x: rnltv_prior(u, x.reshape(v.shape), mu, gamma), 1e-7
    ).reshape(v.shape)
    inner = np.s_[2:-2, :, 2:-2]
    assert (
        v.min() >= 0 and ((slopes[inner] - slopes[inner].min(axis=1, keepdims=True)) * v[inner]).max() < 2e-3
    )


def test_tv_g_reaches_the_minimum():
    image = picture() * 20
    fidelity, graph = GNorm(image, 3.0, 2.0), graph_of(image)
    u, field = cp.Variable(PIXELS), cp.Variable((PIXELS, 8))
    rest = image.ravel() - u - twins.gradient_matrix(fidelity.graph).T @ cp.vec(field, order="C")
    variation = cp.sum(cp.norm(cp.reshape(twins.gradient_matrix(graph) @ u, (PIXELS, 4), order="C"), axis=1))
    problem = cp.Problem(cp.Minimize(variation + cp.sum_squares(rest) / 4), [cp.norm(field, axis=1) <= 3])
    minimum, solver = problem.solve(), PrimalDual(graph, Penalty.LENGTH, image)
    found = admm(fidelity, lambda v: solver.solve(v, 2.0, 4), image, 2.0, 1500)
    assert cp.Problem(problem.objective, [*problem.constraints, u == found.ravel()]).solve() == pytest.approx(
        minimum, rel=5e-3
    )
