"""What the engine needs to know about the work on a tile. Pixels are (channel, z, y, x)."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from nltile.tiling.box import Box, Halo, Triple
from nltile.tiling.frame import Frame
from nltile.tiling.grid import Grid

Reader = Callable[[str, Box], np.ndarray]  # a box of an input, of a reduction's total, or of ESTIMATE
ESTIMATE = "estimate"  # the blended pieces of the round before


@dataclass(frozen=True)
class Reduction:
    """The one way to compute something global: each tile gives a small array, and these add up in tile order.

    Later stages read the total by its name. A tile's array lies over its core shrunk by `factor`, so the
    total is a small copy of the image, or a profile where the factor spans an axis.

    Without a grid, the round before is the reduce stage, since it has its residual at hand. Its tiles' sums
    all fall on one pixel.
    """

    name: str
    grid: Grid | None = None
    measure: Callable[[Reader, Box], np.ndarray] | None = field(default=None, compare=False)  # of a core
    channels: int = 1
    factor: Triple = (1, 1, 1)
    sparse: bool = False  # most tiles give only zeros, which need no room
    most_bytes: int = 0  # that a tile holds at once, if that may be more than in a round


class Recipe(ABC):
    @property
    def rounds(self) -> int:
        return 1

    @property
    def halo(self) -> Halo:
        return Halo()

    @property
    def margin(self) -> Halo:
        """How far beyond a pixel `finish` must see the estimate."""
        return Halo()

    @property
    def piece_channels(self) -> int:
        """For a recipe with several rounds."""
        return 0

    @property
    @abstractmethod
    def bytes_per_pixel(self) -> int:
        """The most that a round holds at once, per pixel of core and halo."""

    def reductions(self, number: int) -> list[Reduction]:
        """Those that come before a round; the first round has the number 0."""
        return []

    @abstractmethod
    def restore(self, read: Reader, frame: Frame, number: int) -> tuple[np.ndarray, tuple[float, ...]]:
        """One round on one tile: its piece over `frame.keep`, and its sums."""

    def finish(self, read: Reader, estimate: np.ndarray, box: Box) -> np.ndarray:
        """The output's pixels over a box, from the last estimate. The outer `margin` need not be right."""
        return estimate
