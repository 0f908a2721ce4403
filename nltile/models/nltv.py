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
        Form.SLICES: {
            "balanced": {"patch": 5, "search": 7, "slices": 5, "neighbours": 12, "weight": 0.4, "h": 0.75},
            "fast": {"search": 5, "slices": 3},
            "best": {"search": 9, "slices": 7},
        },
        Form.CUBES: {
            "balanced": {"patch": 3, "search": 5, "slices": 5, "neighbours": 12, "weight": 0.42, "h": 0.8},
            "fast": {"slices": 3},
            "best": {"search": 7, "slices": 7},
        },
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
        depth = self.patch if self.form is Form.CUBES else 1
        width = self._reach(self.search, self.patch)
        return Halo(self._reach(self.slices, depth), width, width)

    def _reach(self, search: int, patch: int) -> int:
        """Halos are dear in a stack. Influence fades in four edges, or two where rounds blend their tiles.

        The first edge needs whole patches, in a smoothed guide.
        """
        radius = search // 2
        return max((2 if self.rounds > 1 else 4) * radius, radius + patch - 1)
