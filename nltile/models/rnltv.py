"""Total variation with weights that are unknowns too (Li, Malgouyres and Zeng, 2016).

    λ [ Σₓ ψ(√(Σ_q vₓ(q) |u(x + q) - u(x)|²)) + γ Σ |vₓ - v_x'|² ]

ψ is the Huber function with corner μ, x' runs over the pixels right of and below x, and each vₓ lies on the
simplex over the search window less its centre. Smooth weights carry thin lines across gaps.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from nltile.graph.calculus import Graph
from nltile.kernels.planes import bell, smoothed
from nltile.kernels.simd import LANES, buffer, row_stride, whole_vectors
from nltile.kernels.simplex import OUTSIDE, Sweep, spread_edges, sweep
from nltile.models.protocol import Data, require
from nltile.models.variational import Nonlocal
from nltile.tiling.frame import Frame

MOST_ITERATIONS = 100_000
ROTATIONS = 90  # of the axes, over a quarter turn, for the isotropy map
RISK_TAPS = bell(24, 12)  # over which the risk is estimated; it fits into the usual halo

# Fitted by benchmarks/fit/rnltv.py.
SETTLING_WEIGHT = 1.6  # multiplies λ
SETTLED_NOISE = 0.09  # how much less a pixel follows its own noise after settling than before


class Palm:
    """Proximal alternating linearised minimisation, with a diagonal metric for the image."""

    def __init__(self, graph: Graph, start: np.ndarray, search: int, mu: float, gamma: float) -> None:
        self.mu = float(mu)
        self.gamma = float(gamma)
        height, width = graph.shape
        radius = search // 2
        side = whole_vectors(radius)
        stride = row_stride(width + 2 * side)
        self.own = np.s_[..., radius : radius + height, side : side + width]
        padded = buffer(len(start), height + 2 * radius, stride)
        padded.fill(OUTSIDE)
        self.image = padded[self.own]
        self.image[:] = start
        span = range(-radius, radius + 1)
        self.window = np.array([(dy, dx) for dx in span for dy in span if dy or dx])
        count = len(self.window)
        numbers = np.zeros((search, search), np.int64)
        numbers[tuple(self.window.T + radius)] = range(count)
        self.weights = buffer(height, graph.stride // LANES, count, LANES)
        spread_edges(graph.roots, graph.offsets, numbers, self.weights)
        self.sums = buffer(len(padded) + 1, *padded.shape[1:])
        self.state = Sweep(
            image=tuple(padded),
            corner=radius * stride + side,
            offsets=self.window @ (stride, 1),
            weights=self.weights,
            gradient=tuple(self.sums[:-1]),
            diagonal=self.sums[-1],
            values=buffer(count, LANES),
            edge=buffer(count),
        )

    def solve(self, target: np.ndarray, weight: float, iterations: int) -> np.ndarray:
        for _ in range(iterations):
            gradient, diagonal = self.update_weights()
            # Jacobi's step. It descends, since a graph's Laplacian is at most twice its diagonal.
            self.image -= (self.image - target + weight * gradient) / (1 + weight * diagonal)
        return self.image.copy()

    def update_weights(self) -> tuple[np.ndarray, np.ndarray]:
        """Returns the total variation's gradient in the image under the new weights, and its metric."""
        self.sums.fill(0)
        sweep(self.state, self.mu, self.gamma)
        sums = self.sums[self.own]
        return sums[:-1], sums[-1]

    def isotropy(self) -> np.ndarray:
        """The log of the largest ratio between the weights' spreads along two perpendicular axes."""
        angles = np.arange(2 * ROTATIONS) * np.pi / (2 * ROTATIONS)
        axes = np.stack([np.sin(angles), np.cos(angles)], axis=1)
        lengths = np.abs(axes @ self.window.T).astype(np.float32)
        # The floor keeps the ratio finite for weights on one exact line.
        logs = (np.log(np.maximum(lengths @ row, 1e-3)) for row in self.weights)
        ratios = [np.abs(row[:, :ROTATIONS] - row[:, ROTATIONS:]).max(axis=1).ravel() for row in logs]
        return np.stack(ratios)[:, : self.image.shape[-1]]


def _least_risky(noisy: np.ndarray, early: np.ndarray, settled: np.ndarray) -> np.ndarray:
    """The blend with the least error in each neighbourhood, by Stein's (1981) estimate of it.

    Near its minimum the energy leaves drawings and smooth areas far cleaner, but wipes out fine texture.
    """
    change = settled - early
    gain = smoothed((noisy - early) * change, RISK_TAPS) + SETTLED_NOISE
    size = smoothed(np.square(change), RISK_TAPS)
    return early + np.clip(gain / np.maximum(size, 1e-12), 0, 1) * change


@dataclass(frozen=True)
class RNLTV(Nonlocal):
    weight: float = 1.27  # fitted by benchmarks/fit/rnltv.py, like h, gamma, mu and the factors
    iterations: int = 9  # few, since fine texture fades on the way to the minimum
    rounds: int = 1  # the weights are not stored, so a further round must learn them again
    neighbours: int = 16  # that the weights start on
    h: float = 0.5
    gamma: float = 15.0
    mu: float = 0.1
    settle: int = 0  # further iterations of denoising, kept only where they lower the error

    presets: ClassVar[dict[str, dict[str, Any]]] = {
        "fast": {"search": 7, "iterations": 7},
        "best": {"weight": 1.2, "h": 0.65, "iterations": 12, "settle": 70},
    }
    inverse_weight = 0.78
    inverse_gamma: ClassVar[float] = 12
    inverse_mu: ClassVar[float] = 5
    inverse_h = 0.105
    map_name = "isotropy"

    def __post_init__(self) -> None:
        super().__post_init__()
        require("gamma", self.gamma, 1e-4, 1e9)
        require("mu", self.mu, 1e-4, 1e4)
        require("settle", self.settle, 0, MOST_ITERATIONS)

    def bytes_per_pixel(self, channels: int) -> int:
        planes = 13 if self.settle else 9  # for each channel
        return 4 * (self.search**2 - 1) + 8 * self.neighbours + 12 + 4 * planes * channels

    def prox(self, graph: Graph, start: np.ndarray, *, inverse: bool = False) -> Palm:
        mu = self.mu * self.inverse_mu if inverse else self.mu
        gamma = self.gamma * self.inverse_gamma if inverse else self.gamma
        return Palm(graph, start, self.search, mu * len(start) ** 0.5, gamma * len(start) ** 0.5)

    def invert(self, data: Data, estimate: np.ndarray | None, frame: Frame, number: int) -> np.ndarray:
        kind = InHoles if data.difficulty.holes else type(self)
        iterations = min(2 * self.iterations, MOST_ITERATIONS)  # the data's step needs more
        model = replace(kind(**vars(self)), iterations=iterations)
        return Nonlocal.invert(model, data, estimate, frame, number)

    def _denoised(self, noisy: np.ndarray, graph: Graph, estimate: np.ndarray, weight: float) -> np.ndarray:
        # From the data: the weights would learn an estimate's blur, and thin lines would never recover.
        solver = self.prox(graph, noisy)
        result = solver.solve(noisy, weight, self.iterations)
        if not self.settle:
            return result
        settled = solver.solve(noisy, SETTLING_WEIGHT * weight, self.settle)
        return _least_risky(noisy, result, settled)

    def map(self, image: np.ndarray) -> np.ndarray:
        solver = self.prox(self.graph(image, 1.0), image)
        for _ in range(self.iterations):
            solver.update_weights()
        return solver.isotropy()


class InHoles(RNLTV):
    """As in the paper's inpainting, ψ is a square nearly throughout, and weights leave their start behind."""

    inverse_weight = 4.0
    inverse_gamma = 1.0
    inverse_mu = 25.0
