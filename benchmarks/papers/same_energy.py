"""nltile's solvers, set on a reference's own weights, data and prices."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from benchmarks.papers.descent import Misfit, Roughness
from benchmarks.papers.jung_scheme import EdgeCost
from nltile.graph.calculus import Graph
from nltile.graph.primal_dual import Penalty, PrimalDual
from nltile.kernels.simd import LANES, buffer, whole_vectors
from nltile.models.mumford_shah import EdgeSolver
from nltile.models.splitting import admm
from nltile.operators.fidelity import Absolute, Fidelity, Squared
from nltile.operators.mask import Mask
from nltile.operators.protocol import Solver, Step
from nltile.tiling.box import Box

STEPS = 120  # what the three rounds of a nonlocal model take under `best`
# These two set how fast ADMM converges, and not to what.
LEVEL = 10.0  # grey levels
PACE = 1.6


def graph_of(weights: sparse.csr_array, shape: tuple[int, ...]) -> Graph:
    height, width = shape
    stride = whole_vectors(width)
    edges = weights.tocoo()
    y, x = np.divmod(edges.row, width)
    to_y, to_x = np.divmod(edges.col, width)
    slot = np.arange(edges.nnz) - weights.indptr[edges.row]
    roots = buffer(height, stride // LANES, slot.max() + 1, LANES)
    offsets = np.zeros(roots.shape, np.int32)
    roots[y, x // LANES, slot, x % LANES] = np.sqrt(edges.data)
    offsets[y, x // LANES, slot, x % LANES] = (to_y - y) * stride + to_x - x
    return Graph(shape, offsets, roots)


@dataclass(frozen=True)
class Blurring:
    """The reference's blur, as an operator for nltile's fidelities."""

    misfit: Misfit

    def forward(self, image: np.ndarray) -> np.ndarray:
        return self.misfit.blur(image)

    def solver(self, known: np.ndarray) -> Solver:
        def solve(residual: np.ndarray, ridge: float) -> Step:
            change = self.misfit.blur.tikhonov(residual, ridge)
            return Step(change, residual - self.forward(change))

        return solve

    def fidelity(self) -> Fidelity:
        data = self.misfit.data.astype(np.float32)
        known = np.ones(data.shape, bool)
        if self.misfit.absolute:
            return Absolute(self, data, known, 1.0)
        return Squared(self, data, self.solver(known), 1.0)


def held(image: np.ndarray, hole: np.ndarray) -> Fidelity:
    """The pixels outside the hole stay as they are."""
    known = np.broadcast_to(~hole, image.shape)
    mask = Mask(Box.of(image.shape), known)
    return Squared(mask, (image * known).astype(np.float32), mask.solver(known), 0.0)


def minimised(
    fidelity: Fidelity,
    roughness: Roughness,
    start: np.ndarray,
    cost: EdgeCost | None = None,
    steps: int = STEPS,
) -> np.ndarray:
    """As `Variational.invert` does it: ADMM, with two primal-dual steps in each of its own."""
    graph = graph_of(roughness.weights, start.shape[1:])
    start = start.astype(np.float32)
    penalty, power = (Penalty.SQUARES, 2) if roughness.squared else (Penalty.LENGTH, 1)
    weight = power * roughness.price * LEVEL**power  # nltile's λ, for images divided by the level
    if cost:
        alpha = cost.alpha / weight / len(start) ** (power / 2)
        prox = EdgeSolver(graph, penalty, start / LEVEL, alpha, cost.epsilon)
    else:
        prox = PrimalDual(graph, penalty, start / LEVEL)
    step = PACE * LEVEL**2 / weight
    return admm(fidelity, lambda image: prox.solve(image / LEVEL, PACE, 2) * LEVEL, start, step, steps)
