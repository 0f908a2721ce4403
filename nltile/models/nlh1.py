"""The nonlocal H¹ seminorm (Lou, Zhang, Osher and Bertozzi, 2010).

λ/2 Σₓ Σ_c Σ_y w(x, y) (u_c(y) - u_c(x))²
"""

from dataclasses import dataclass

from nltile.graph.primal_dual import Penalty
from nltile.models.variational import Nonlocal


@dataclass(frozen=True)
class NLH1(Nonlocal):
    weight: float = 0.7  # fitted by benchmarks/fit/variational.py, like h
    h: float = 0.3

    penalty = Penalty.SQUARES
