"""Each kernel against its twin."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from scipy import linalg, ndimage

from nltile.graph import nearest, primal_dual
from nltile.graph.local import local_graph
from nltile.graph.primal_dual import Penalty, PrimalDual
from nltile.kernels import groups, planes
from nltile.kernels.matching import make_guide, search_in
from nltile.kernels.medians import median
from nltile.kernels.simd import buffer
from nltile.kernels.toeplitz import solve_toeplitz
from nltile.models import nlmeans
from nltile.models.patches import PatchSolver
from nltile.models.protocol import Form
from nltile.tiling.box import Box
from nltile.tiling.frame import Frame
from tests import twins
from tests.helpers import colour, noisy


def picture(channels, height, width, seed=0):
    return noisy(colour(height, width), seed=seed).transpose(2, 0, 1)[:channels] / np.float32(20)


@pytest.mark.parametrize(
    ("patch", "group", "window", "channels", "shape"),
    [
        ((1, 8), 32, (1, 24, 32), 1, (1, 43, 50)),
        ((1, 8), 64, (1, 16, 16), 3, (1, 43, 50)),
        ((1, 5), 16, (1, 8, 16), 1, (1, 43, 50)),
        ((1, 11), 48, (1, 16, 16), 2, (1, 43, 50)),
        ((1, 8), 32, (3, 8, 16), 1, (4, 19, 27)),
        ((4, 4), 32, (4, 8, 8), 2, (9, 15, 18)),
        ((4, 4), 16, (2, 8, 8), 1, (5, 11, 11)),
        ((5, 5), 16, (3, 8, 16), 1, (8, 14, 23)),
    ],
)
def test_group_filter(patch, group, window, channels, shape):
    depth, height, width = shape
    guide, pilot, source = (
        picture(channels, depth * height, width, seed).reshape(channels, *shape) for seed in range(3)
    )
    deep, taper = (np.kaiser(side, 2).astype(np.float32) for side in patch)
    lattices = tuple(
        np.array([(r, np.clip(r - w // 2, 0, n - p + 1 - w)) for r in [*range(0, n - p, min(p, 4)), n - p]])
        for n, w, p in zip(shape, window, (*patch, patch[1]), strict=True)
    )
    laid = tuple(planes.laid_out(image) for image in (guide, pilot, source))
    sums, trust = buffer(*laid[0].shape), buffer(*laid[0].shape)
    paired = window[2] == 8
    search = search_in(window, (*patch, patch[1]), sums.shape, paired=paired)
    layout, work = groups.prepare(deep, taper, group, search)
    known = tuple(taper), (0,) * (1 + paired)
    rounded = buffer(*sums.shape[1:])
    make_guide(laid[1], laid[0], 1.0, 1 / 8, rounded)
    images = rounded, *laid[1:]
    groups.filter_groups(images, lattices, known, 30.0, 1.2, search, layout, work, sums, trust)
    groups.normalise(sums, trust, deep, tuple(taper), buffer(16 + sums.shape[-1]))
    references = [tuple(zip(*pairs, strict=True)) for pairs in itertools.product(*lattices)]
    tapers = deep[:, None, None] * np.outer(taper, taper)
    expected = twins.group_pass(guide[0], pilot, source, references, window, tapers, group, 30, 1.2)
    np.testing.assert_allclose(sums[..., :width], expected, atol=2e-3)


@pytest.mark.parametrize(("patch", "search", "channels"), [(7, 21, 1), (3, 5, 3), (7, 9, 1), (1, 3, 1)])
def test_nonlocal_means(patch, search, channels):
    image, box, model = (
        picture(channels, 41, 37),
        Box.plane(0, 0, 41, 37),
        nlmeans.NLMeans(patch, search, 0.7),
    )
    guide = ndimage.gaussian_filter(image.astype(float), (0, 0.6, 0.6), radius=2)
    expected = twins.nonlocal_means(
        image,
        guide,
        [search // 2] * 2,
        [planes.bell(patch // 2, 0.3 * patch)] * 2,
        h=0.7,
        spread=nlmeans.SPREAD,
        own_weight=nlmeans.OWN_WEIGHT,
    )
    np.testing.assert_allclose(model.denoise(image, None, Frame(box, box, box), {})[0], expected, atol=1e-4)


def stack(channels, depth, height, width):
    """The picture drifts from plane to plane."""
    return np.stack([picture(channels, height + z, width, z)[:, z:] for z in range(depth)], axis=1)


@pytest.mark.parametrize(
    ("form", "patch", "search", "slices", "shape"),
    [
        (Form.CUBES, 3, 9, 5, (1, 6, 35, 19)),
        (Form.CUBES, 5, 3, 7, (2, 2, 3, 4)),
        (Form.CUBES, 3, 5, 1, (1, 3, 9, 9)),
        (Form.SLICES, 7, 5, 3, (1, 4, 35, 19)),
    ],
)
def test_nonlocal_means_of_a_stack(form, patch, search, slices, shape):
    image, box, cubes = stack(*shape), Box((0, 0, 0), shape[1:]), form is Form.CUBES
    guide = image.astype(float)
    for axis in (1, 2, 3) if cubes else (2, 3):
        guide = ndimage.correlate1d(guide, nlmeans.CUBE_GUIDE_TAPS if cubes else nlmeans.GUIDE_TAPS, axis)
    taps = planes.bell(patch // 2, nlmeans.PATCH_TAPER * patch)
    expected = twins.nonlocal_means(
        image,
        guide,
        [slices // 2, search // 2, search // 2],
        [taps if cubes else [1], taps, taps],
        h=1.1,
        spread=nlmeans.SPREAD,
        own_weight=nlmeans.OWN_WEIGHT,
    )
    model = nlmeans.NLMeans(patch, search, 1.1, slices, form=form)
    np.testing.assert_allclose(model.denoise(image, None, Frame(box, box, box), {})[0], expected, atol=1e-4)


@pytest.mark.parametrize(
    ("shape", "patch", "search", "slices", "cubes"),
    [
        ((1, 19, 21), 7, 9, 1, False),
        ((3, 18, 35), 7, 5, 1, False),
        ((1, 1, 3), 7, 5, 1, False),
        ((3, 9, 19), 1, 5, 1, False),
        ((1, 4, 9, 19), 7, 5, 3, False),
        ((1, 6, 8, 18), 3, 5, 5, True),
        ((1, 2, 1, 2), 3, 3, 5, True),
    ],
)
def test_nearest_graph(shape, patch, search, slices, cubes):
    guide, rank = (picture if len(shape) == 3 else stack)(*shape), len(shape) - 1
    pixel, neighbour, root = twins.edges(
        nearest.nearest_graph(
            guide, patch=patch, search=search, neighbours=6, h=1.5, slices=slices, cubes=cubes
        )
    )
    found = np.zeros((len(pixel), len(pixel)))
    np.add.at(found, (pixel, neighbour), root**2)
    bell = planes.bell(patch // 2, nearest.PATCH_TAPER * patch)
    radii, taps = (
        [slices // 2, search // 2, search // 2][-rank:],
        [bell if cubes else [1], bell, bell][-rank:],
    )
    expected = twins.nearest_weights(guide, radii, taps, min(6, len(pixel)), 1.5, nearest.REMOTENESS)
    # Distances keep 13 bits, so a near tie for the last place may go either way.
    np.testing.assert_allclose(np.sort(found)[:, -6:], np.sort(expected)[:, -6:], atol=2e-3)
    assert np.mean(np.abs(found - expected).max(axis=1) > 2e-3) < 0.02


def test_gradient_and_divergence():
    image = picture(2, 11, 19)
    graph = nearest.nearest_graph(image, patch=7, search=7, neighbours=5, h=2)
    matrix, field = twins.gradient_matrix(graph), graph.gradient(image)
    by_edge = field.transpose(2, 0, 1, 4, 3).reshape(2, 11, -1, 5)[:, :, :19].reshape(2, -1)
    np.testing.assert_allclose(by_edge, image.reshape(2, -1) @ matrix.T, atol=1e-5)
    np.testing.assert_allclose(graph.divergence(field).reshape(2, -1), -by_edge @ matrix, atol=1e-4)


@pytest.mark.parametrize("channels", [1, 3])
def test_primal_dual_reaches_the_minimum(channels):
    image = picture(channels, 9, 10)
    graph = nearest.nearest_graph(image, patch=7, search=5, neighbours=4, h=1)
    u, matrix = cp.Variable((90, channels)), twins.gradient_matrix(graph)
    lengths = cp.norm(cp.reshape(matrix @ u, (90, 4 * channels), order="C"), axis=1)
    cp.Problem(
        cp.Minimize(cp.sum_squares(u - image.reshape(channels, -1).T) / 2 + 0.6 * cp.sum(lengths))
    ).solve()
    found = PrimalDual(graph, Penalty.LENGTH, image).solve(image, 0.6, 3000)
    np.testing.assert_allclose(found.reshape(channels, -1).T, u.value, atol=3e-3)


@pytest.mark.parametrize("penalty", Penalty)
@pytest.mark.parametrize("shape", [(1, 40, 32), (3, 9, 19), (1, 1, 5), (1, 3, 130, 250)])
def test_primal_dual_iterations(penalty, shape, monkeypatch):
    """A few iterations go down the image together. The stack's edges are too long for 16 bits."""
    monkeypatch.setattr(primal_dual, "CACHE_BYTES", 100_000)
    rng = np.random.default_rng(0)
    image, target = rng.normal(size=(2, *shape)).astype(np.float32)
    weights = rng.uniform(0.1, 1, shape[1:])
    options = {"patch": 7, "search": 7, "neighbours": 5, "h": 1}
    graph = nearest.nearest_graph(image, **options) if len(shape) == 3 else local_graph(*shape[1:])
    solver = PrimalDual(graph, penalty, image)
    solver.solve(target, weights, 2)
    expected = twins.primal_dual(graph, penalty, image, target, weights, solver.balance, 9)
    np.testing.assert_allclose(solver.solve(target, weights, 7), expected, atol=1e-4)


@pytest.mark.parametrize(
    ("penalty", "moving"), [(Penalty.SQUARES, False), (Penalty.EDGES, False), (Penalty.EDGES, True)]
)
@pytest.mark.parametrize(("shape", "patch", "components"), [((2, 37, 35), 7, 11), ((2, 2, 3), 5, 13)])
def test_patch_solver(penalty, moving, shape, patch, components):
    """The tall image goes round the ring of features twice."""
    image, target = picture(*shape), picture(*shape, seed=1)
    graph = nearest.nearest_graph(image, patch=7, search=7, neighbours=4, h=1)
    square = np.random.default_rng(0).normal(size=(patch**2, components))
    basis = np.linalg.qr(square)[0].T.reshape(-1, patch, patch)
    solver = PatchSolver(graph, penalty, image, basis, moving=moving)
    expected = twins.patch_primal_dual(graph, penalty, image, target, 0.3, basis, solver.balance, 6, moving)
    np.testing.assert_allclose(solver.solve(target, 0.3, 6), expected, atol=1e-4)


@pytest.mark.parametrize("shape", [(1, 1), (2, 40), (33, 17)])
def test_smoothing(shape):
    image = picture(2, *shape)
    expected = ndimage.gaussian_filter(image, (0, 1.3, 1.3), radius=4)
    np.testing.assert_allclose(planes.smoothed(image, planes.bell(4, 1.3)), expected, atol=1e-5)


@pytest.mark.parametrize(("shape", "size"), [((1, 1), 3), ((2, 40), 5), ((33, 17), 7), ((12, 20), 11)])
def test_median(shape, size):
    image = np.rint(picture(2, *shape) * 4)  # with ties
    expected = [
        np.median(np.lib.stride_tricks.sliding_window_view(padded, (size, size)), axis=(2, 3))
        for padded in np.pad(image, [(0, 0), *[(size // 2,) * 2] * 2], "symmetric")
    ]
    np.testing.assert_array_equal(median(image, size), expected)


def test_toeplitz_solver():
    rng = np.random.default_rng(0)
    columns = np.fft.ifft(rng.random((3, 20)) + 0.01)[:, :9].copy()
    values = rng.normal(size=(3, 9)) + 1j * rng.normal(size=(3, 9))
    expected = [
        np.linalg.solve(linalg.toeplitz(column), value) for column, value in zip(columns, values, strict=True)
    ]
    solve_toeplitz(columns, values, np.empty(9, complex))
    np.testing.assert_allclose(values, expected)


def test_interpolation():
    start, end = (planes.laid_out(picture(2, 5, 20, seed)) for seed in (0, 1))
    out = buffer(*start.shape)
    planes.interpolate(start, end, 0.25, out)
    np.testing.assert_allclose(out, 0.75 * start + 0.25 * end, atol=1e-5)
