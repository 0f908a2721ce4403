"""Denoising on a graph by the primal-dual method of Chambolle and Pock (2011)."""

from enum import Enum

import numpy as np

from nltile.graph.calculus import Graph
from nltile.kernels.calculus import add_degree, dual_step, primal_step
from nltile.kernels.simd import buffer

BALANCE = 3.0  # primal over dual step; any value converges, and this one soonest near the default weights


class Penalty(Enum):
    LENGTH = "Σₓ |∇u|(x)"
    SQUARES = "½ Σₓ |∇u|²(x)"


class PrimalDual:
    """Minimises ½‖u - f‖² + weight × penalty(∇u), and keeps its state so that the next call starts warm.

    Steps are diagonally preconditioned (Pock and Chambolle, ICCV 2011): each pixel's comes from its own
    edges. So they need no norm of the whole graph, and neighbouring tiles take the same ones.
    """

    def __init__(self, graph: Graph, penalty: Penalty, start: np.ndarray) -> None:
        self.graph, self.penalty = graph, penalty
        self.image, self.ahead = graph.lay_out(start), graph.lay_out(start)
        self.field = graph.zero_field(len(start))
        self.divergence = buffer(*self.image.shape)
        self.steps = buffer(*self.image.shape[1:])
        add_degree(graph.offsets, graph.roots, self.steps)
        np.divide(BALANCE, np.maximum(self.steps, 1e-3), out=self.steps)

    def solve(self, target: np.ndarray, weight: float, iterations: int) -> np.ndarray:
        graph, target = self.graph, self.graph.lay_out(target)
        step = 0.5 / BALANCE
        decay, radius = (weight / (weight + step), 1e18) if self.penalty is Penalty.SQUARES else (1.0, weight)
        for _ in range(iterations):
            dual_step(
                self.ahead,
                graph.offsets,
                graph.roots,
                step,
                decay,
                radius,
                self.field,
                self.divergence,
            )
            primal_step(target, self.steps, self.divergence, self.image, self.ahead)
        return self.image[..., : graph.shape[1]].copy()
