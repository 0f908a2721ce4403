"""Denoising on a graph by the primal-dual method of Chambolle and Pock (2011)."""

import numpy as np

from nltile.graph.calculus import Graph
from nltile.kernels.calculus import add_degree, dual_step, primal_step
from nltile.kernels.simd import buffer

BALANCE = 3.0  # primal over dual step; any value converges, and this one soonest near the default weights


class PrimalDual:
    """Minimises ½‖u - f‖² + weight Σₓ |∇u|(x), and keeps its state so that the next call starts warm.

    Steps are diagonally preconditioned (Pock and Chambolle, ICCV 2011): each pixel's comes from its own
    edges. So they need no norm of the whole graph, and neighbouring tiles take the same ones.
    """

    def __init__(self, graph: Graph, start: np.ndarray) -> None:
        self.graph = graph
        self.image, self.ahead = graph.lay_out(start), graph.lay_out(start)
        self.field = graph.zero_field(len(start))
        self.divergence = buffer(*self.image.shape)
        self.steps = buffer(*self.image.shape[1:])
        add_degree(graph.offsets, graph.roots, self.steps)
        np.divide(BALANCE, np.maximum(self.steps, 1e-3), out=self.steps)

    def solve(self, target: np.ndarray, weight: float, iterations: int) -> np.ndarray:
        graph, target = self.graph, self.graph.lay_out(target)
        for _ in range(iterations):
            dual_step(
                self.ahead,
                graph.offsets,
                graph.roots,
                0.5 / BALANCE,
                1.0,
                weight,
                self.field,
                self.divergence,
            )
            primal_step(target, self.steps, self.divergence, self.image, self.ahead)
        return self.image[..., : graph.shape[1]].copy()
