"""Anisotropic nonlocal total variation (Gilboa and Osher, 2008). It keeps binary images binary.

λ Σₓ Σ_y √w(x, y) |u(y) - u(x)|
"""

from dataclasses import dataclass

from nltile.graph.primal_dual import Penalty
from nltile.models.variational import Nonlocal


@dataclass(frozen=True)
class AnisotropicNLTV(Nonlocal):
    weight: float = 0.23  # fitted by benchmarks/fit/variational.py

    penalty = Penalty.EDGES
