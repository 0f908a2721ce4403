"""Convex models under an operator reach the minimum."""

import cvxpy as cp
import numpy as np
import pytest

from nltile.graph.local import local_graph
from nltile.graph.nearest import nearest_graph
from nltile.graph.primal_dual import Penalty, PrimalDual
from nltile.models.splitting import admm
from nltile.operators.bayer import Bayer
from nltile.operators.blur import Blur
from nltile.operators.fidelity import Absolute, Squared
from nltile.operators.mask import Mask
from nltile.operators.subsample import Subsample
from nltile.tiling.box import Box
from tests import twins
from tests.helpers import in_turn
from tests.operators.test_operators import KERNELS, dense


def random(*shape):
    return np.random.default_rng(sum(shape)).standard_normal(shape, np.float32)


TINY = Box.plane(0, 0, 5, 6)
PROBLEMS = {
    "mask": (Mask(TINY, random(1, 5, 6) > -0.3), 1),
    "blur": (Blur(TINY, KERNELS["even"]), 1),
    "subsample": (Subsample(Box.plane(0, 0, 3, 3), KERNELS["asymmetric"], 2), 1),
    "bayer": (Bayer(TINY, "GBRG", (0.6, 1.2, 0.8)), 3),
}


@pytest.mark.parametrize(("problem", "model"), in_turn(PROBLEMS, ["nltv", "nlh1", "tv"]))
@pytest.mark.parametrize("fidelity", [Squared, Absolute])
def test_convex_solvers_reach_the_minimum(problem, fidelity, model):
    operator, channels = PROBLEMS[problem]
    truth, pixels = random(channels, *operator.domain.plane_shape), operator.domain.area
    data = operator.forward(truth)
    graph = (
        local_graph(*truth.shape[1:])
        if model == "tv"
        else nearest_graph(truth, patch=7, search=5, neighbours=4, h=1)
    )
    u = cp.Variable((pixels, channels))
    misfit, gradient = (
        dense(operator, channels) @ cp.vec(u, order="F") - data.ravel(),
        twins.gradient_matrix(graph) @ u,
    )
    prior = (
        cp.sum_squares(gradient) / 2
        if model == "nlh1"
        else cp.sum(cp.norm(cp.reshape(gradient, (pixels, -1), order="C"), axis=1))
    )
    energy = (
        cp.sum_squares(misfit) / (2 * 0.5**2) if fidelity is Squared else cp.norm1(misfit) / 0.5
    ) + 0.3 * prior
    minimum = cp.Problem(cp.Minimize(energy)).solve()
    start = np.zeros_like(truth)
    solver = PrimalDual(graph, Penalty.SQUARES if model == "nlh1" else Penalty.LENGTH, start)
    known = np.ones(data.shape, bool)
    found = admm(
        fidelity(operator, data, operator.solver(known) if fidelity is Squared else known, 0.5),
        lambda v: solver.solve(v, 0.3, 3),
        start,
        1.0,
        500,
    )
    u.value = found.reshape(channels, -1).T
    assert energy.value == pytest.approx(minimum, rel=2e-3)


def test_the_absolute_step_under_a_blur_leaves_unknown_data_out():
    operator = PROBLEMS["blur"][0]
    image, data = random(1, *operator.domain.plane_shape), 3 * random(1, 5, 6)
    known = np.random.default_rng(0).random(data.shape) < 0.7
    z = cp.Variable(image.size)
    misfit = dense(operator, 1)[known.ravel()] @ z - data[known]
    cp.Problem(cp.Minimize(2 * cp.norm1(misfit) / 0.5 + cp.sum_squares(z - image.ravel()) / 2)).solve()
    fidelity = Absolute(operator, data, known, 0.5)
    found = [fidelity.fit(image, 2) for _ in range(200)][-1]
    np.testing.assert_allclose(found.ravel(), z.value, atol=2e-3)
