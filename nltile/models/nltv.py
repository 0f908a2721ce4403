"""Nonlocal total variation (Gilboa and Osher, 2008), with the channels coupled.

λ Σₓ √(Σ_c Σ_y w(x, y) (u_c(y) - u_c(x))²)
"""

from dataclasses import dataclass

from nltile.models.variational import Nonlocal


@dataclass(frozen=True)
class NLTV(Nonlocal):
    weight: float = 0.52  # fitted by benchmarks/fit/variational.py
