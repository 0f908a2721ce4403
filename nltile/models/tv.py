"""Total variation (Rudin, Osher and Fatemi, 1992), the local baseline, with the channels coupled.

λ Σₓ √(Σ_c |∇u_c|²(x))
"""

from dataclasses import dataclass
from typing import Any, ClassVar

from nltile.models.protocol import Form
from nltile.models.variational import Local
from nltile.tiling.box import Halo


@dataclass(frozen=True)
class TV(Local):
    weight: float = 0.62  # fitted by benchmarks/fit/variational.py

    # The weight is fitted by benchmarks/fit/stack_models.py.
    stack_presets: ClassVar[dict[Form, dict[str, dict[str, Any]]]] = {
        Form.CUBES: {"balanced": {"weight": 0.53}}
    }

    @property
    def halos(self) -> Halo:
        if self.form is Form.APART:
            return super().halos
        # Halos are dear in a volume, and influence fades fast there. Several rounds blend their tiles too.
        return Halo(3, 3, 3) if self.rounds > 1 else Halo(6, 6, 6)
