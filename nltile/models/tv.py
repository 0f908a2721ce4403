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
    weight: float = 0.62  # fitted by benchmarks/fit/variational.py
    iterations: int = 24

    edges = 2
    halo = 24  # influence has faded by here, and leaves no seam

    def graph(self, guide: np.ndarray, level: float, *, binary: bool = False) -> Graph:
        return local_graph(*guide.shape[1:])
