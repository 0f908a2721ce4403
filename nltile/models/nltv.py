"""Nonlocal total variation (Gilboa and Osher, 2008), with the channels coupled.

λ Σₓ √(Σ_c Σ_y w(x, y) (u_c(y) - u_c(x))²)
"""

from dataclasses import dataclass
from typing import Any, ClassVar

from nltile.errors import InputError
from nltile.graph.nearest import MOST_CANDIDATES
from nltile.models.protocol import Form, require
from nltile.models.variational import Nonlocal
from nltile.tiling.box import Halo


@dataclass(frozen=True)
class NLTV(Nonlocal):
    weight: float = 0.52  # fitted by benchmarks/fit/variational.py
    slices: int = 1  # planes searched, in a stack

    # The weights and h are fitted by benchmarks/fit/stack_models.py.
    stack_presets: ClassVar[dict[Form, dict[str, dict[str, Any]]]] = {
        Form.SLICES: {"balanced": {"search": 7, "slices": 5}},
        Form.CUBES: {"balanced": {"patch": 3, "search": 5, "slices": 5}},
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        require("slices", self.slices, 1, 45, odd=True)
        candidates = self.slices * self.search**2
        if self.form is not Form.APART and candidates > MOST_CANDIDATES:
            raise InputError(
                f"The parameters slices × search × search must come to at most {MOST_CANDIDATES}, "
                f"not {candidates}."
            )

    @property
    def halos(self) -> Halo:
        if self.form is Form.APART:
            return super().halos
        return Halo(8, 8, 8)
