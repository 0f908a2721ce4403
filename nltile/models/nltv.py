"""Nonlocal total variation (Gilboa and Osher, 2008), with the channels coupled.

    minimise  ½‖u - f‖² + λ Σₓ √(Σ_c Σ_y w(x, y) (u_c(y) - u_c(x))²)

The first round takes its graph from a blurred copy of the input, later rounds from the blended estimate.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from nltile.graph.nearest import nearest_graph
from nltile.graph.primal_dual import PrimalDual
from nltile.kernels.planes import bell, smoothed
from nltile.models.protocol import Frame, Sums, Tuning, require

GUIDE_TAPS = bell(3, 0.85)
GUIDE_NOISE = 0.06  # share of the residual put back into the guide, for the texture that it holds
# The best result leaves a residual a little under the noise, since some noise always survives.
DISCREPANCY = 0.85


@dataclass(frozen=True)
class NLTV:
    patch: int = 7
    search: int = 13
    neighbours: int = 8
    weight: float = 0.57  # λ in the first round, in σ
    h: float = 0.42  # in σ
    iterations: int = 16  # per round
    rounds: int = 2

    presets: ClassVar[dict[str, dict[str, Any]]] = {
        "fast": {"search": 9, "iterations": 10},
        "best": {"search": 17, "iterations": 30, "rounds": 3},
    }

    def __post_init__(self) -> None:
        require(self, "patch", 1, 17, odd=True)
        require(self, "search", 3, 45, odd=True)
        require(self, "neighbours", 1, 64)
        require(self, "weight", 1e-3, 1e3)
        require(self, "h", 0.01, 100)
        require(self, "iterations", 1, 100_000)
        require(self, "rounds", 1, 100)

    @property
    def halo(self) -> int:
        # Each iteration carries influence one edge further, but it fades: four units leave no seam.
        return 4 * (self.search // 2 + self.patch // 2)

    def bytes_per_pixel(self, channels: int) -> int:
        return 4 + 8 * self.neighbours + channels * (32 + 4 * self.neighbours)

    def tune(self, last: Tuning | None, totals: Sums) -> Tuning:
        """Move λ and h, with damping, towards the values that leave the expected residual."""
        if last is None:
            # A pixel's gradient has `neighbours` terms, so its noise grows with their root.
            return {"weight": self.weight * (8 / self.neighbours) ** 0.5, "h": self.h}
        squares, count = totals
        # Bounded, because blank areas leave no residual and must not drive the rest.
        shortfall = min(max(DISCREPANCY * count / max(squares, 1e-9), 0.6), 1.15)
        return {"weight": last["weight"] * shortfall ** (2 / 3), "h": last["h"] * shortfall**0.1}

    def denoise(
        self, noisy: np.ndarray, estimate: np.ndarray | None, frame: Frame, tuning: Tuning
    ) -> tuple[np.ndarray, Sums]:
        if estimate is None:
            estimate = guide = smoothed(noisy, GUIDE_TAPS)
        else:
            guide = estimate + np.float32(GUIDE_NOISE) * (noisy - estimate)
        graph = nearest_graph(
            guide, patch=self.patch, search=self.search, neighbours=self.neighbours, h=tuning["h"]
        )
        result = PrimalDual(graph, estimate).solve(
            noisy, tuning["weight"] * len(noisy) ** 0.25, self.iterations
        )
        core = frame.core.within(frame.read)
        residual = result[core] - noisy[core]
        sums = float(np.square(residual).sum(dtype=np.float64)), float(residual.size)
        return result[frame.keep.within(frame.read)], sums
