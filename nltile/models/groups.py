"""Groups of similar patches, recombined by ridge regression on the current estimate.

This is the papers' alternation, weights from the estimate and the estimate from the weights, with signed
weights between whole patches. The regression follows Herbreteau and Kervrann's NL-Ridge and LIChI.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from nltile.kernels.matching import TAG_MASK
from nltile.kernels.planes import along_z, smoothed
from nltile.kernels.simd import whole_vectors
from nltile.models import polishing
from nltile.models.passes import PAIRED, Pass, Passes, Shape
from nltile.models.protocol import Data, Form, Model, Sums, Tuning, require
from nltile.models.splitting import anneal
from nltile.tiling.box import Halo
from nltile.tiling.frame import Frame

# Fitted by benchmarks/fit/groups.py, down to GAP_GAIN. A share of 0 or 1 and a size are chosen, not fitted.
FIRST = Pass(0, 1, 1, 0.925, 2.05, 32)
SECOND = Pass(0.85, 0, 1, 0.6, 1.15)  # of a long schedule
FADING = 1.5  # the power by which a long schedule's share of noise falls


def long_schedule(passes: int) -> list[Pass]:
    """The passes after the second repeat it on ever less noise, and need no gain."""
    shares = [(1 - number / (passes - 1)) ** FADING for number in range(1, passes - 1)]
    return [FIRST, SECOND, *(Pass(SECOND.guide * s, 0, s, SECOND.ridge * s, 1) for s in shares)]


SCHEDULES = {
    1: [Pass(0.3, 1, 1, 1.0, 2.1, 32)],
    2: [Pass(0.5, 1, 1, 0.925, 2.1, 16), Pass(0.65, 0, 1, 0.44, 1.115)],
    3: [FIRST, Pass(0.65, 0, 1, 0.405, 1.257), Pass(0.36, 0, 0.21, 0.143, 1.107)],
} | {passes: long_schedule(passes) for passes in (4, 5, 6)}
PATCH_TAPER = 1.3  # β of the Kaiser window with which patches are added up
# Under an operator, where the data step brings back detail that the last pass removed.
INVERSE = Pass(1.35, 0.25, 1, 1, 1)
# In gaps it adds nothing to match on, and the model must push harder.
GAP_GUIDE = 0.25
GAP_GAIN = 1.18

# With cubes, whose candidates overlap more. Fitted by benchmarks/fit/stacks.py.
CUBE_SCHEDULES = SCHEDULES | {
    3: [Pass(0.3, 1, 1, 1.0, 2.05, 32), Pass(0.46, 0, 1, 0.405, 1.18), Pass(1, 0, 0.15, 0.2, 1.107)]
}
CUBE_INVERSE = Pass(1, 0.7, 1, 1, 1.7)
INVERSE_QUANTUM = 1 / 32  # of a grey level, so that tiles whose estimates differ a little still match alike
ROUGH_STEPS = 4  # the first ones, which find only the coarse shapes, and have smaller groups to save time


@dataclass(frozen=True)
class Groups(Model):
    patch: int = 8
    search: int = 24  # rows of candidates; the columns are this rounded up to a multiple of 16, or 8 in cubes
    slices: int = 1  # planes of candidates, in a stack that is restored together
    group: int = 32
    step: int = 7  # between reference patches
    passes: int = 3
    polish: float = 0.55  # how far denoising ends towards a Wiener filter; fitted by the same script

    presets: ClassVar[dict[str, dict[str, Any]]] = {
        "fast": {"passes": 2, "step": 8, "search": 16, "polish": 0},
        "best": {"passes": 6, "step": 6, "search": 48, "group": 64, "polish": 0.25},
    }
    stack_presets: ClassVar[dict[Form, dict[str, dict[str, Any]]]] = {
        Form.SLICES: {"balanced": {"search": 8, "slices": 7, "polish": 0}},
        Form.CUBES: {"balanced": {"patch": 4, "search": 8, "slices": 8, "step": 4, "polish": 0}},
    }

    def __post_init__(self) -> None:
        require("patch", self.patch, 3, 16)
        require("search", self.search, 8, 64, step=8)
        if self.form is not Form.APART:
            require("slices", self.slices, 1, (TAG_MASK + 1) // (self.search * whole_vectors(self.search)))
        require("group", self.group, 16, 128, step=16)
        require("step", self.step, 1, 16)
        require("passes", self.passes, 1, len(SCHEDULES))
        require("polish", self.polish, 0, 1)

    @property
    def shape(self) -> Shape:
        slices = 1 if self.form is Form.APART else self.slices
        cubes = self.form is Form.CUBES
        # Halos are dear in a volume, so the smallest window is no wider than it is high.
        columns = (
            PAIRED if cubes and self.search == PAIRED and slices % 2 == 0 else whole_vectors(self.search)
        )
        patch = self.patch if cubes else 1, self.patch, self.patch
        return Shape(patch, (slices, self.search, columns), self.step, self.group, PATCH_TAPER)

    @property
    def halos(self) -> Halo:
        halos = self._needed(self.passes).plus(Halo(1, 1, 1))  # a window at a tile's edge is pushed inwards
        return Halo.flat(max(halos)) if self.form is Form.APART else halos

    def _needed(self, passes: int) -> Halo:
        """How far from a kept pixel an estimate must be right, with this many passes to come."""
        polish = Halo.flat(polishing.SIDE - 1 if self.polish else 0)
        return Halo(*(passes * reach for reach in self.shape.reach)).plus(polish)

    def bytes_per_pixel(self, channels: int) -> int:
        return 4 + 24 * channels

    def denoise(
        self, noisy: np.ndarray, estimate: np.ndarray | None, frame: Frame, tuning: Tuning
    ) -> tuple[np.ndarray, Sums]:
        tile = Passes(self.shape, frame.read)
        source = tile.lay_out(noisy)
        current = tile.lay_out(self._first_estimate(noisy))
        schedule = (CUBE_SCHEDULES if self.form is Form.CUBES else SCHEDULES)[self.passes]
        for number, step in enumerate(schedule):
            # In colour, half the group costs 0.01 dB and saves a fifth.
            if step.pilot == 1 and len(noisy) > 1:
                step = step._replace(most=16)
            # Each pass computes only what the passes after it will read.
            wanted = frame.keep.grown(self._needed(self.passes - 1 - number))
            current = tile.filter(current, source, wanted, number, step)
        if self.polish:
            tile.polish(current, source, frame.keep, self.polish)
        return tile.part(current, frame.keep, noisy.ndim), ()

    def _first_estimate(self, noisy: np.ndarray) -> np.ndarray:
        box = (1 / 3,) * 3  # the smallest
        return smoothed(along_z(noisy, box) if self.form is Form.CUBES else noisy, box)

    def invert(self, data: Data, estimate: np.ndarray | None, frame: Frame, number: int) -> np.ndarray:
        # With this many passes, the others make up for what one with a sparser grid misses.
        tile = Passes(self.shape._replace(step=self.step + 1), frame.read)
        step = CUBE_INVERSE if self.form is Form.CUBES else INVERSE
        if data.difficulty.gaps:
            step = INVERSE._replace(guide=GAP_GUIDE, gain=GAP_GAIN)

        def prior(source: np.ndarray, last: np.ndarray, level: float, count: int) -> np.ndarray:
            scaled = step._replace(ridge=step.ridge * level**2, quantum=INVERSE_QUANTUM)
            if self.form is Form.CUBES and count < ROUGH_STEPS:
                scaled = scaled._replace(most=16)
            result = tile.filter(tile.lay_out(last), tile.lay_out(source), frame.read, count, scaled)
            return tile.part(result, frame.read, source.ndim)

        return anneal(data, prior, self.passes / Groups.passes)
