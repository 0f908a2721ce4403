"""Which blocks of a sample can show its noise."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

SIDE = 8
WIDE = 16  # the side of the blocks that a spectrum is measured in
STRIDES = {SIDE: (5, 3), WIDE: (7, 5, 3)}  # they share no factor with the grids of JPEG or of a colour sensor
ENOUGH = 5000  # blocks; those of a smaller sample overlap more
FEWEST = 30  # blocks in a measurement
AMPLE = 10 * FEWEST  # blocks from which more than one σ can be told

# Fitted by benchmarks/fit/noise.py.
LINE_ART = 0.8  # share of saturated blocks above which a drawn image has no noise to measure
BLANK = 0.02  # share of constant blocks from which an image counts as drawn


@dataclass(frozen=True)
class Places:
    """The usable blocks of (window, y, x) values."""

    shape: tuple[int, ...]
    stride: int
    usable: np.ndarray  # (window, row, column)

    @staticmethod
    def of(windows: np.ndarray, side: int = SIDE, *, clipped: bool = False, stride: int = 0) -> Places:
        """Blocks that are constant, or touch NaN, padding or saturation, are left out.

        With `clipped`, up to half of a block may be saturated.
        """
        shape = tuple(min(side, size) for size in windows.shape[1:])
        stride = stride or next((n for n in STRIDES[side] if windows.size >= ENOUGH * n**2), 2)
        every = Places(shape, stride, np.ones(0, bool))
        highest = every.reduced(np.maximum, windows)
        lowest = every.reduced(np.minimum, windows)
        varied = highest > lowest
        if not varied.any():
            return replace(every, usable=varied)
        black = lowest[varied].min()
        at_top = every.reduced(np.add, (windows == highest[varied].max()).astype(np.int16))
        saturated = at_top > 1
        # Noise that white paper clips leaves no block constant, and has more values than two.
        drawn = np.mean(highest == lowest) > BLANK or np.mean(lowest == black) > LINE_ART
        unsaturated = np.count_nonzero(varied & ~saturated) * (stride / STRIDES[side][0]) ** 2
        if drawn and saturated[varied].mean() > LINE_ART and unsaturated < FEWEST:
            return replace(every, usable=np.zeros_like(varied))
        bright = at_top > np.prod(shape) // 2 if clipped else saturated
        usable = varied & ~bright & ~every.on_an_edge(windows == black)
        return replace(every, usable=usable if usable.sum() >= FEWEST else varied)

    @staticmethod
    def common(stacks: np.ndarray, side: int) -> Places:
        """Of several channels. Once they are mixed, their saturation could no longer be told."""
        each = [Places.of(stack, side) for stack in stacks]
        usable = np.all([places.usable for places in each], axis=0)
        return (
            replace(each[0], usable=usable) if usable.sum() >= AMPLE else Places.of(stacks.sum(axis=0), side)
        )

    def means(self, windows: np.ndarray) -> np.ndarray:
        return self.reduced(np.add, windows)[self.usable] / np.prod(self.shape)

    def reduced(self, combine: np.ufunc, windows: np.ndarray) -> np.ndarray:
        """Over each block, usable or not."""
        return self._along(combine, self._along(combine, windows, 1), 2)

    def on_an_edge(self, flags: np.ndarray) -> np.ndarray:
        """Padding covers whole rows or columns of a block. Counts of few photons seldom do."""
        edges = [
            self._along(np.minimum, self._line(flags, axis, offset), 3 - axis)
            for axis in (1, 2)
            for offset in (0, self.shape[axis - 1] - 1)
            if self.shape[2 - axis] > 1
        ]
        return np.any(edges, axis=0)

    def _along(self, combine: np.ufunc, values: np.ndarray, axis: int) -> np.ndarray:
        total = self._line(values, axis, 0).copy()
        for offset in range(1, self.shape[axis - 1]):
            combine(total, self._line(values, axis, offset), out=total)
        return total

    def _line(self, values: np.ndarray, axis: int, offset: int) -> np.ndarray:
        """That row or column of every block."""
        stop = values.shape[axis] - self.shape[axis - 1] + 1 + offset
        return values[(slice(None),) * axis + (slice(offset, stop, self.stride),)]
