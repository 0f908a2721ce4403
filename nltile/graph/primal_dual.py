"""Denoising on a graph by the primal-dual method of Chambolle and Pock (2011)."""

from enum import Enum

import numpy as np

from nltile.graph.calculus import Graph
from nltile.kernels.primal_dual import State, change_pitch, iterate
from nltile.kernels.simd import buffer, row_stride

CACHE_BYTES = 8 << 20  # for the rows of the iterations that go down the image together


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
        self.image = graph.lay_out(start)
        self.reach = graph.reach()
        offsets, pitch = self._offsets()
        ahead = buffer(len(start), graph.rows, pitch)
        ahead[..., : graph.stride] = self.image
        steps = graph.degree()
        np.divide(self.balance, np.maximum(steps, 1e-3), out=steps)
        self.state = State(
            offsets,
            graph.roots,
            field=graph.zero_field(len(start)),
            weights=buffer(*steps.shape),
            steps=steps,
            image=self.image,
            ahead=ahead,
            divergence=buffer(*ahead.shape),
        )

    def solve(self, target: np.ndarray, weight: float | np.ndarray, iterations: int) -> np.ndarray:
        """`weight` is one number, or one for each pixel."""
        target = self.graph.lay_out(target)
        self.graph.plain(self.state.weights)[...] = weight
        step = 0.5 / self.balance  # with the primal steps, the longest that converges
        kind = self.penalty is Penalty.SQUARES, self.penalty is Penalty.EDGES
        row_bytes = sum(array.nbytes for array in self.state) // self.graph.rows
        together = max(CACHE_BYTES // (row_bytes * (2 * self.reach + 1)), 1)
        for done in range(0, iterations, together):
            iterate(self.state, target, step, kind, self.reach, min(together, iterations - done))
        return self.graph.plain(self.image).copy()

    def _offsets(self) -> tuple[np.ndarray, int]:
        """And their rows' pitch. Where 16 bits hold them, rows also keep off each other's cache sets."""
        graph = self.graph
        pitch = row_stride(graph.stride)
        if (self.reach + 1) * pitch > np.iinfo(np.int16).max:
            return graph.offsets, graph.stride
        offsets = np.empty(graph.offsets.shape, np.int16)
        change_pitch(graph.offsets, pitch, offsets)
        return offsets, pitch
