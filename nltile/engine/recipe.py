"""What the engine needs to know about the work on a tile."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from nltile.models.protocol import Sums, Tuning
from nltile.tiling.box import Box
from nltile.tiling.frame import Frame

Reader = Callable[[str, Box], np.ndarray]  # a box of a named input, in the tile's plane


class Overview(Protocol):
    """How to make a small copy of the whole image with its holes filled. Holes are NaN."""

    factor: int
    halo: int

    @property
    def channels(self) -> int: ...

    def observe(self, read: Reader, box: Box) -> np.ndarray: ...

    def shrink(self, image: np.ndarray) -> np.ndarray: ...

    def fill(self, image: np.ndarray, coarse: np.ndarray) -> np.ndarray: ...


class Recipe(Protocol):
    @property
    def overview(self) -> Overview | None:
        """If there is one, tiles can read its result as the input "overview"."""

    @property
    def rounds(self) -> int: ...

    @property
    def halo(self) -> int: ...

    @property
    def margin(self) -> int:
        """How far beyond a pixel `finish` must see the estimate."""

    @property
    def piece_channels(self) -> int: ...

    @property
    def bytes_per_pixel(self) -> int:
        """The most that a round holds at once, per pixel of core and halo."""

    def tune(self, last: Tuning | None, totals: Sums) -> Tuning:
        """The parameters of the next round, from the totals of the last."""

    def restore(
        self, read: Reader, estimate: np.ndarray | None, frame: Frame, tuning: Tuning
    ) -> tuple[np.ndarray, Sums]:
        """One round on one tile: its piece over `frame.keep`, in float32, and its sums."""

    def finish(self, read: Reader, estimate: np.ndarray, box: Box) -> np.ndarray:
        """The output's pixels over a box, from the last estimate. The outer `margin` need not be right."""
