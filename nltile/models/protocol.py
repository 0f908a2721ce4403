"""What a model offers. Pixels are float32 (channel, y, x), scaled so that the noise has unit variance."""

from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np

from nltile.box import Box
from nltile.errors import InputError

Tuning = dict[str, float]  # the parameters that all tiles of a round share
Sums = tuple[float, ...]  # a tile's statistics, to be added up over the image


@dataclass(frozen=True)
class Frame:
    """Where a tile's arrays lie in the image."""

    image: Box
    read: Box  # what the arrays hold: core and halo
    keep: Box  # what is returned: core and feather
    core: Box  # what is summed, so that each pixel counts once


class Model(Protocol):
    """A frozen dataclass whose fields are the parameters that users may set."""

    presets: ClassVar[dict[str, dict[str, Any]]]

    @property
    def rounds(self) -> int: ...

    @property
    def halo(self) -> int:
        """How far from a kept pixel the model must read."""

    def bytes_per_pixel(self, channels: int) -> int: ...

    def tune(self, last: Tuning | None, totals: Sums) -> Tuning:
        """The next round's parameters, from the last round's and the totals that it gave."""

    def denoise(
        self, noisy: np.ndarray, estimate: np.ndarray | None, frame: Frame, tuning: Tuning
    ) -> tuple[np.ndarray, Sums]:
        """One round on one tile. `estimate` is the blended result of the round before."""


def require(model: object, name: str, low: float, high: float, *, odd: bool = False, step: int = 1) -> None:
    """Refuse a parameter outside its range."""
    value = getattr(model, name)
    kind = "an odd number" if odd else f"a multiple of {step}" if step > 1 else "a number"
    if not low <= value <= high or (odd and value % 2 == 0) or (step > 1 and value % step):
        raise InputError(f"The parameter {name} must be {kind} from {low:g} to {high:g}, not {value}.")
