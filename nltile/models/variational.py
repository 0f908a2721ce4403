"""What the models with an energy on a graph share: build the graph from a guide, then minimise."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np

from nltile.graph.calculus import Graph
from nltile.graph.local import local_graph
from nltile.graph.nearest import nearest_graph
from nltile.graph.primal_dual import Penalty, PrimalDual
from nltile.kernels.planes import along_z, bell, smoothed
from nltile.models.protocol import Data, Form, Model, Sums, Tuning, require
from nltile.models.splitting import admm
from nltile.tiling.box import Halo
from nltile.tiling.frame import Frame

# Fitted by benchmarks/fit/variational.py, down to GUIDE_DOUBT.
GUIDE_TAPS = bell(3, 0.85)
GUIDE_NOISE = 0.06  # share of the residual put back into the guide, for the texture that it holds
# The best result leaves a residual a little under the noise, since some noise always survives.
DISCREPANCY = 0.85
# Bounds on the expected residual over the one found. Blank areas leave none, and must not drive the rest.
LEAST_SHORTFALL = 0.6
MOST_SHORTFALL = 1.15
WEIGHT_RESPONSE = 2 / 3  # the power of that ratio by which λ moves between rounds
H_RESPONSE = 0.1  # and h
COUPLING = 0.25  # the power of the number of channels by which λ grows
GUIDE_DOUBT = 4.0  # under an operator the guide's errors are structured, so its distances are trusted less

# Fitted by benchmarks/fit/stack_models.py.
CUBE_GUIDE_TAPS = bell(2, 0.7)  # along all three axes


class Prox(Protocol):
    def solve(self, target: np.ndarray, weight: float, iterations: int) -> np.ndarray:
        """Carry on towards the u that minimises ½‖u - target‖² + weight × energy(u)."""


@dataclass(frozen=True)
class Variational(Model):
    """Weights are in units of the noise level. For other operators, the remaining error stands in for it."""

    weight: float  # λ
    iterations: int = 12  # per round
    rounds: int = 2

    presets: ClassVar[dict[str, dict[str, Any]]] = {"fast": {"iterations": 10}, "best": {"iterations": 40}}
    penalty: ClassVar[Penalty] = Penalty.LENGTH

    # Under an operator, each `inverse_NAME` multiplies NAME, whose default suits denoising.
    inverse_weight: ClassVar[float] = 1
    inverse_h: ClassVar[float] = 1

    def __post_init__(self) -> None:
        require("weight", self.weight, 1e-4, 1e4)
        require("iterations", self.iterations, 1, 100_000)
        require("rounds", self.rounds, 1, 100)

    @property
    @abstractmethod
    def edges(self) -> int: ...

    @abstractmethod
    def graph(self, guide: np.ndarray, level: float, *, binary: bool = False) -> Graph:
        """From a guide in which differences of about `level` mean nothing."""

    def prox(self, graph: Graph, start: np.ndarray, *, inverse: bool = False) -> Prox:
        return PrimalDual(graph, self.penalty, start)

    @property
    def inverse_rounds(self) -> int:
        return self.rounds + 1

    def bytes_per_pixel(self, channels: int) -> int:
        size = 4 + 10 * self.edges + channels * (32 + 4 * self.edges)
        # A stack's tiles are narrow: at a side of 100, filling rows up to whole vectors may add a sixth.
        return size if self.form is Form.APART else size * 7 // 6

    def tune(self, last: Tuning | None, totals: Sums) -> Tuning:
        """Move λ and h, with damping, towards the values that leave the expected residual."""
        if last is None:
            return {"weight": self.weight, "level": 1.0}
        if not totals:
            return last
        squares, count = totals
        shortfall = min(max(DISCREPANCY * count / max(squares, 1e-9), LEAST_SHORTFALL), MOST_SHORTFALL)
        weight = last["weight"] * shortfall**WEIGHT_RESPONSE
        return {"weight": weight, "level": last["level"] * shortfall**H_RESPONSE}

    def denoise(
        self, noisy: np.ndarray, estimate: np.ndarray | None, frame: Frame, tuning: Tuning
    ) -> tuple[np.ndarray, Sums]:
        if estimate is None:
            estimate = guide = self._first_guide(noisy)
        else:
            guide = estimate + np.float32(GUIDE_NOISE) * (noisy - estimate)
        weight = self._coupled(tuning["weight"], len(noisy))
        result = self._denoised(noisy, self.graph(guide, tuning["level"]), estimate, weight)
        residual = frame.core.cut(result, frame.read) - frame.core.cut(noisy, frame.read)
        squares = float(np.square(residual).sum(dtype=np.float64))
        return frame.keep.cut(result, frame.read), (squares, float(residual.size))

    def invert(self, data: Data, estimate: np.ndarray | None, frame: Frame, number: int) -> np.ndarray:
        """h falls from round to round as the guide improves (Jung et al., 2011)."""
        difficulty = data.difficulty
        start = data.guess(textured=True) if estimate is None else estimate
        h = GUIDE_DOUBT * self.inverse_h * difficulty.level(min(number / self.inverse_rounds, 1))
        binary = difficulty.binary and (number == 0 or difficulty.start == difficulty.end)
        # The energies are written for unit noise, so the image is scaled to them.
        level = difficulty.level(0.5)  # halfway from the first error to the last
        unit = np.float32(level)
        prox = self.prox(self.graph(start, h, binary=binary), start / unit, inverse=True)
        weight = self._coupled(self.weight * self.inverse_weight, len(start)) * difficulty.pace
        step = difficulty.pace * level**2 / difficulty.weight
        steps = self.iterations * 4 // 3  # of two inner ones each; a budget, not a fit
        return admm(data, lambda image: prox.solve(image / unit, weight, 2) * unit, start, step, steps)

    def _denoised(self, noisy: np.ndarray, graph: Graph, estimate: np.ndarray, weight: float) -> np.ndarray:
        return self.prox(graph, estimate).solve(noisy, weight, self.iterations)

    def _first_guide(self, noisy: np.ndarray) -> np.ndarray:
        if self.form is Form.CUBES:
            return along_z(smoothed(noisy, CUBE_GUIDE_TAPS), CUBE_GUIDE_TAPS)
        return smoothed(noisy, GUIDE_TAPS)

    def _coupled(self, weight: float, channels: int) -> float:
        """One length over all channels holds each of them less firmly than its own would."""
        return weight if self.penalty is Penalty.SQUARES else weight * channels**COUPLING


@dataclass(frozen=True)
class Local(Variational):
    """On the graph of adjacent pixels."""

    iterations: int = 24

    @property
    def edges(self) -> int:
        return 3 if self.form is Form.CUBES else 2

    @property
    def halos(self) -> Halo:
        return Halo.flat(24)  # influence has faded by here, and leaves no seam

    def graph(self, guide: np.ndarray, level: float, *, binary: bool = False) -> Graph:
        return local_graph(*guide.shape[1:])


@dataclass(frozen=True)
class Nonlocal(Variational):
    """On the graph of each pixel's nearest patches."""

    patch: int = 7
    search: int = 11
    neighbours: int = 8
    h: float = 0.42  # fitted by benchmarks/fit/variational.py
    slices = 1  # a parameter only of the models that take stacks

    presets: ClassVar[dict[str, dict[str, Any]]] = {
        "fast": {"search": 7, "iterations": 8},
        "best": {"search": 17, "iterations": 30},
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        require("patch", self.patch, 1, 17, odd=True)
        require("search", self.search, 3, 45, odd=True)
        require("neighbours", self.neighbours, 1, 64)
        require("h", self.h, 0.01, 100)

    @property
    def edges(self) -> int:
        return self.neighbours

    @property
    def halos(self) -> Halo:
        # Each iteration carries influence one edge further, but it fades: four units leave no seam.
        return Halo.flat(4 * (self.search // 2 + self.patch // 2))

    def graph(self, guide: np.ndarray, level: float, *, binary: bool = False) -> Graph:
        return nearest_graph(
            guide,
            patch=self.patch,
            search=self.search,
            neighbours=self.neighbours,
            h=self.h * level,
            binary=binary,
            slices=self.slices,
            cubes=self.form is Form.CUBES,
        )
