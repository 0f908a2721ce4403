"""The Mumford-Shah regularisers of Jung, Bresson, Chan and Vese (2011), with an edge map v.

    λ [ Σₓ v² φ(x) + α Σₓ (ε |∇v|² + (v - 1)² / 4ε) ]

φ is ½|∇u|² in the H¹ forms and |∇u| in the TV forms, on the nonlocal graph or on the local one. Under
an operator, edges cost more: the data no longer hold a false one in check.
"""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from nltile.graph.calculus import Graph
from nltile.graph.primal_dual import Penalty, PrimalDual
from nltile.models.protocol import require
from nltile.models.variational import Local, Nonlocal, Variational

EDGE_INTERVAL = 4  # steps in u between updates of v
EDGE_SWEEPS = 3  # in each update; like the interval, it trades time for convergence


class EdgeSolver:
    """Alternates between u, by the primal-dual method, and v, by Jacobi sweeps."""

    def __init__(
        self, graph: Graph, penalty: Penalty, start: np.ndarray, alpha: float, epsilon: float
    ) -> None:
        self.inner = PrimalDual(graph, penalty, start)
        self.epsilon = epsilon
        # φ runs over all channels, so the price of an edge must grow with them.
        self.alpha = alpha * len(start) ** (1 if penalty is Penalty.SQUARES else 0.5)
        self.edges = np.ones(graph.shape, np.float32)
        self.count = 0

    def solve(self, target: np.ndarray, weight: float, iterations: int) -> np.ndarray:
        end = self.count + iterations
        while self.count < end:
            if self.count % EDGE_INTERVAL == 0:
                self.update_edges(EDGE_SWEEPS)
            steps = min(end - self.count, EDGE_INTERVAL - self.count % EDGE_INTERVAL)
            image = self.inner.solve(target, weight * self.edges**2, steps)
            self.count += steps
        return image

    def update_edges(self, sweeps: int) -> np.ndarray:
        squares = self.inner.graph.squared_lengths(self.inner.image)
        roughness = squares / 2 if self.inner.penalty is Penalty.SQUARES else np.sqrt(squares)
        coupling = 4 * self.epsilon**2
        diagonal = 1 + roughness * np.float32(4 * self.epsilon / self.alpha) + 4 * coupling
        for _ in range(sweeps):
            v = np.pad(self.edges, 1, "edge")
            self.edges = (1 + coupling * (v[:-2, 1:-1] + v[2:, 1:-1] + v[1:-1, :-2] + v[1:-1, 2:])) / diagonal
        return self.edges


@dataclass(frozen=True)
class MumfordShah(Variational):
    """The defaults and factors, here and in each form, are fitted by benchmarks/fit/mumford_shah.py."""

    alpha: float = field(kw_only=True)  # the price of an edge
    epsilon: float = 0.25  # half its width, in pixels

    inverse_weight = 0.55
    inverse_alpha: ClassVar[float] = 12
    map_name = "edges"

    def __post_init__(self) -> None:
        super().__post_init__()
        require("alpha", self.alpha, 1e-6, 1e9)
        require("epsilon", self.epsilon, 1e-9, 2)

    def bytes_per_pixel(self, channels: int) -> int:
        return super().bytes_per_pixel(channels) + 8  # for the edge map

    def prox(self, graph: Graph, start: np.ndarray, *, inverse: bool = False) -> EdgeSolver:
        alpha = self.alpha * self.inverse_alpha if inverse else self.alpha
        return EdgeSolver(graph, self.penalty, start, alpha, self.epsilon)

    def map(self, image: np.ndarray) -> np.ndarray:
        return self.prox(self.graph(image, 1.0), image).update_edges(20)  # enough sweeps to settle


@dataclass(frozen=True)
class NonlocalMSH1(MumfordShah, Nonlocal):
    weight: float = 0.8
    h: float = 0.5
    alpha: float = 2.5

    inverse_weight = 0.35
    inverse_alpha = 6
    penalty = Penalty.SQUARES


@dataclass(frozen=True)
class NonlocalMSTV(MumfordShah, Nonlocal):
    weight: float = 0.68
    alpha: float = 18.0


@dataclass(frozen=True)
class MSH1(Local, MumfordShah):
    weight: float = 1.6
    alpha: float = 1.2

    inverse_weight = 1.8
    inverse_alpha = 14
    penalty = Penalty.SQUARES


@dataclass(frozen=True)
class MSTV(Local, MumfordShah):
    weight: float = 0.9
    alpha: float = 6.5
