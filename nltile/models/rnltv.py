"""Total variation with weights that are unknowns too (Li, Malgouyres and Zeng, 2016).

    λ [ Σₓ ψ(√(Σ_q vₓ(q) |u(x + q) - u(x)|²)) + γ Σ |vₓ - v_x'|² ]

ψ is the Huber function with corner μ, x' runs over the pixels right of and below x, and each vₓ lies on the
simplex over the search window less its centre. Smooth weights carry thin lines across gaps.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from nltile.graph.calculus import Graph
from nltile.kernels.planes import laid_out
from nltile.kernels.simd import LANES, buffer, whole_vectors
from nltile.kernels.simplex import image_gradient, weight_step
from nltile.models.protocol import require
from nltile.models.variational import Nonlocal

ROTATIONS = 90  # of the axes, over a quarter turn, for the isotropy map


class Palm:
    """Proximal alternating linearised minimisation, with a diagonal metric for the image."""

    def __init__(self, graph: Graph, start: np.ndarray, search: int, mu: float, gamma: float) -> None:
        self.mu = mu
        self.gamma = gamma
        height, self.width = graph.shape
        radius = search // 2
        side = whole_vectors(radius)
        stride = graph.stride + 2 * side
        self.image = laid_out(start, (radius, side, radius, 0), stride)
        self.own = np.s_[..., radius : radius + height, side : side + self.width]
        self.inside = buffer(*self.image.shape[1:])
        self.inside[self.own] = 1
        span = range(-radius, radius + 1)
        self.window = np.array([(dy, dx) for dy in span for dx in span if dy or dx])
        self.layout = radius * stride + side, self.window @ (stride, 1)  # the first pixel, and the offsets
        self.weights = buffer(height, len(self.window), graph.stride + 2 * LANES)
        self.proposal = buffer(*self.weights.shape[1:])
        self._start_from(graph, search)

    def solve(self, target: np.ndarray, weight: float, iterations: int) -> np.ndarray:
        for _ in range(iterations):
            self.update_image(target, weight)
            self.update_weights()
        return self.image[self.own].copy()

    def gradient(self) -> tuple[np.ndarray, np.ndarray]:
        gradient, curvature = buffer(*self.image.shape), buffer(*self.inside.shape)
        image_gradient(self.image, *self.layout, self.weights, self.mu, gradient, curvature)
        return gradient[self.own], curvature[self.own]

    def update_image(self, target: np.ndarray, weight: float) -> None:
        gradient, curvature = self.gradient()
        self.image[self.own] -= (self.image[self.own] - target + weight * gradient) / (1 + weight * curvature)

    def update_weights(self) -> None:
        weight_step(self.image, self.inside, *self.layout, self.mu, self.gamma, self.weights, self.proposal)

    def isotropy(self) -> np.ndarray:
        """The log of the largest ratio between the weights' spreads along two perpendicular axes."""
        angles = np.arange(2 * ROTATIONS) * np.pi / (2 * ROTATIONS)
        axes = np.stack([np.sin(angles), np.cos(angles)], axis=1)
        lengths = np.abs(axes @ self.window.T).astype(np.float32)
        rows = self.weights[..., LANES : LANES + self.width]
        # The floor keeps the ratio finite for weights on one exact line.
        logs = (np.log(np.maximum(lengths @ row, 1e-3)) for row in rows)
        return np.stack([np.abs(row[:ROTATIONS] - row[ROTATIONS:]).max(axis=0) for row in logs])

    def _start_from(self, graph: Graph, search: int) -> None:
        columns = np.arange(graph.shape[1])[:, None]
        for row, roots, offsets in zip(self.weights, graph.roots, graph.offsets, strict=True):
            shares = graph.by_pixel(roots) ** 2
            shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-30)
            dy, ends = np.divmod(columns + graph.by_pixel(offsets), graph.stride)
            numbers = (dy + search // 2) * search + ends - columns + search // 2
            numbers -= numbers > search**2 // 2
            # Absent edges all land on one slot with no weight; added, they overwrite nothing.
            np.add.at(row, (numbers, LANES + columns), shares)


@dataclass(frozen=True)
class RNLTV(Nonlocal):
    weight: float = 1.3  # fitted by benchmarks/fit/rnltv.py, like gamma, mu and the factors
    iterations: int = 30
    rounds: int = 1  # the weights are not stored, so a further round must learn them again
    neighbours: int = 16  # that the weights start on
    gamma: float = 12.0
    mu: float = 0.3

    presets: ClassVar[dict[str, dict[str, Any]]] = {
        "fast": {"search": 7, "iterations": 20},
        "best": {"iterations": 80},
    }
    inverse_weight = 0.8
    inverse_gamma: ClassVar[float] = 16
    inverse_mu: ClassVar[float] = 2
    inverse_h = 0.125
    map_name = "isotropy"

    def __post_init__(self) -> None:
        super().__post_init__()
        require("gamma", self.gamma, 1e-4, 1e9)
        require("mu", self.mu, 1e-4, 1e4)

    def bytes_per_pixel(self, channels: int) -> int:
        return 4 * (self.search**2 - 1) + 8 * self.neighbours + 12 + 36 * channels

    def prox(self, graph: Graph, start: np.ndarray, *, inverse: bool = False) -> Palm:
        mu = self.mu * self.inverse_mu if inverse else self.mu
        gamma = self.gamma * self.inverse_gamma if inverse else self.gamma
        return Palm(graph, start, self.search, mu * len(start) ** 0.5, gamma * len(start) ** 0.5)

    def map(self, image: np.ndarray) -> np.ndarray:
        solver = self.prox(self.graph(image, 1.0), image)
        for _ in range(self.iterations):
            solver.update_weights()
        return solver.isotropy()
