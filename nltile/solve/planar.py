"""Work that takes one look at each tile and needs no model."""

from abc import ABC, abstractmethod

import numpy as np

from nltile.engine.recipe import Reader
from nltile.models.protocol import Sums, Tuning
from nltile.tiling.box import Box
from nltile.tiling.frame import Frame


class OneStep(ABC):
    rounds = 1
    margin = 0
    piece_channels = 0
    overview = None

    @property
    def halo(self) -> int:
        """By default none, since `compute` can read whatever it needs."""
        return 0

    @abstractmethod
    def compute(self, read: Reader, frame: Frame) -> np.ndarray:
        """The output's pixels over `frame.core`."""

    def tune(self, last: Tuning | None, totals: Sums) -> Tuning:
        return {}

    def restore(
        self, read: Reader, estimate: np.ndarray | None, frame: Frame, tuning: Tuning
    ) -> tuple[np.ndarray, Sums]:
        return self.compute(read, frame), ()

    def finish(self, read: Reader, estimate: np.ndarray, box: Box) -> np.ndarray:
        return estimate
