"""Total variation (Rudin, Osher and Fatemi, 1992), the local baseline, with the channels coupled.

λ Σₓ √(Σ_c |∇u_c|²(x))
"""

from dataclasses import dataclass

import numpy as np

from nltile.graph.calculus import Graph
from nltile.graph.local import local_graph
from nltile.models.variational import Variational


@dataclass(frozen=True)
class TV(Variational):
    weight: float = 0.62
    iterations: int = 24

    @property
    def edges(self) -> int:
        return 2

    @property
    def halo(self) -> int:
        return 24

    def graph(self, guide: np.ndarray, level: float, *, binary: bool = False) -> Graph:
        return local_graph(*guide.shape[1:])
