"""Denoising on a graph by the primal-dual method of Chambolle and Pock (2011)."""

from enum import Enum

import numpy as np

from nltile.graph.calculus import Graph
from nltile.kernels.calculus import dual_step, dual_step_by_edge, primal_step
from nltile.kernels.simd import buffer


class Penalty(Enum):
    LENGTH = "Σₓ |∇u|(x)"
    SQUARES = "½ Σₓ |∇u|²(x)"
    EDGES = "Σₓ Σ_y |∇u(x, y)|"


class PrimalDual:
    """Minimises ½‖u - f‖² + weight × penalty(∇u), and keeps its state so that the next call starts warm.

    Steps are diagonally preconditioned (Pock and Chambolle, ICCV 2011): each pixel's comes from its own
    edges. So they need no norm of the whole graph, and neighbouring tiles take the same ones.
    """

    balance = 3.0  # primal over dual step; any converges, and benchmarks/fit/graph.py fits it for speed

    def __init__(self, graph: Graph, penalty: Penalty, start: np.ndarray) -> None:
        self.graph = graph
        self.penalty = penalty
        self.image, self.ahead = graph.lay_out(start), graph.lay_out(start)
        self.field = graph.zero_field(len(start))
        self.divergence = buffer(*self.image.shape)
        self.weights = buffer(*self.image.shape[1:])
        self.steps = graph.degree()
        np.divide(self.balance, np.maximum(self.steps, 1e-3), out=self.steps)

    def solve(self, target: np.ndarray, weight: float | np.ndarray, iterations: int) -> np.ndarray:
        """`weight` is one number, or one for each pixel."""
        target = self.graph.lay_out(target)
        self.graph.plain(self.weights)[...] = weight
        for _ in range(iterations):
            self._dual_step(self.ahead, self.divergence)
            primal_step(target, self.steps, self.divergence, self.image, self.ahead)
        return self.graph.plain(self.image).copy()

    def _dual_step(self, image: np.ndarray, divergence: np.ndarray) -> None:
        edges = image, self.graph.offsets, self.graph.roots
        step = 0.5 / self.balance  # with the primal steps, the longest that converges
        if self.penalty is Penalty.EDGES:
            dual_step_by_edge(*edges, step, self.weights, self.field, divergence)
        else:
            dual_step(*edges, step, self.weights, self.penalty is Penalty.SQUARES, self.field, divergence)
