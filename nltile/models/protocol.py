"""What a model offers, and what it is given.

Pixels are float32 (channel, y, x). A model whose `form` is not `APART` gets (channel, z, y, x).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from nltile.errors import InputError
from nltile.tiling.box import Halo
from nltile.tiling.frame import Frame

Tuning = dict[str, float]  # the parameters that all tiles of a round share
Sums = tuple[float, ...]  # a tile's statistics, to be added up over the image


class Form(StrEnum):
    """How a model treats the planes of a stack."""

    APART = "apart"
    SLICES = "slices"  # flat patches, matched across planes too; nothing is smoothed from plane to plane
    CUBES = "cubes"  # patches and search along z, y and x


@dataclass(frozen=True)
class Difficulty:
    """How far an operator's first guess is from the answer. With `Data`, all that a model knows of it."""

    start: float  # the guess's error, as the level of a noise that would hide it
    end: float  # the error that remains at the end
    steps: int  # alternations between data and model that it takes to get there
    weight: float = 1.0  # of the model against the fidelity
    memory: float = 0.3  # how long past disagreements between the two should count; exact data allow 1
    pace: float = 1.0  # how much of that error one step of a convex solver should take on
    gaps: bool = False  # the data leave much of the image open, and do not just blur it
    holes: bool = False  # what is open is whole pixels
    binary: bool = False  # the guide has outliers, so graphs should not weigh by distance

    def level(self, progress: float) -> float:
        return self.start * (self.end / self.start) ** progress


class Data(Protocol):
    """One tile's data, behind its operator and fidelity."""

    @property
    def difficulty(self) -> Difficulty: ...

    def guess(self, *, textured: bool = False) -> np.ndarray:
        """The first guess. `textured` asks for one that is fit to build a graph from, which may cost more."""

    def fit(self, image: np.ndarray, step: float) -> np.ndarray:
        """The z that minimises step × fidelity(z) + ½‖z - image‖²."""


@dataclass(frozen=True)
class Model(ABC):
    """A frozen dataclass whose fields are the parameters that users may set."""

    form: Form = field(default=Form.APART, kw_only=True)

    presets: ClassVar[dict[str, dict[str, Any]]] = {}
    # The other forms that it has. Each has parameters for "balanced", and what other presets change of them.
    stack_presets: ClassVar[dict[Form, dict[str, dict[str, Any]]]] = {}
    map_name: ClassVar[str | None] = None  # of what `map` returns, if the model has a second unknown
    rounds = 1  # of denoising

    @property
    def inverse_rounds(self) -> int:
        return 1

    @property
    @abstractmethod
    def halos(self) -> Halo:
        """How far from a kept pixel the model must read. Only a model with other forms has one along z."""

    @abstractmethod
    def bytes_per_pixel(self, channels: int) -> int: ...

    @abstractmethod
    def denoise(
        self, noisy: np.ndarray, estimate: np.ndarray | None, frame: Frame, tuning: Tuning
    ) -> tuple[np.ndarray, Sums]:
        """One round on a tile with noise of unit variance. `estimate` is the blend of the round before."""

    @abstractmethod
    def invert(self, data: Data, estimate: np.ndarray | None, frame: Frame, number: int) -> np.ndarray:
        """Round `number`, from 0, of any other restoration. The result covers `frame.read`."""

    def tune(self, last: Tuning | None, totals: Sums) -> Tuning:
        """The next round's parameters, from the last round's and the totals that it gave."""
        return {}

    def learn(self, windows: list[np.ndarray]) -> list[float]:
        """What the model takes from the image, once for all tiles. `taught` gets it back."""
        return []

    def taught(self, lesson: list[float]) -> Self:
        return self

    def map(self, image: np.ndarray) -> np.ndarray:
        """Only a model with a `map_name` has one; callers check that first."""
        raise NotImplementedError


def require(name: str, value: float, low: float, high: float, *, odd: bool = False, step: int = 1) -> None:
    """Refuse a parameter outside its range."""
    kind = "an odd number" if odd else f"a multiple of {step}" if step > 1 else "a number"
    if not low <= value <= high or (odd and value % 2 == 0) or (step > 1 and value % step):
        raise InputError(f"The parameter {name} must be {kind} from {low:g} to {high:g}, not {value}.")
