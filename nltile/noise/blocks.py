"""Blocks of one channel in the DCT, from which noise is measured (after Ponomarenko et al., 2007).

A block's coefficients have nearly independent noise. So blocks can be chosen for being flat by some
coefficients, and the noise measured without bias in the others.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nltile.kernels.cosines import as_columns, block_energies, dct
from nltile.kernels.simd import LANES, buffer

SIDE = 8
WIDE = 16  # the side of the blocks that a spectrum is measured in
CELL_EDGES = np.array([0, 1, 2, 3, 4, 6, 8, 12, WIDE])  # their coefficients are averaged between these
STRIDES = {SIDE: (5, 3), WIDE: (7, 5, 3)}  # they share no factor with the grids of JPEG or of a colour sensor
BINS = 14  # of brightness
FEWEST = 30  # blocks in a measurement
AMPLE = 10 * FEWEST  # blocks from which more than one σ can be told
ENOUGH = 5000  # blocks; those of a smaller sample overlap more
FURTHEST = 1e15  # in typical deviations; float32 could not hold the square of more

# Fitted by benchmarks/fit/noise.py.
FLATTEST = 0.1  # share of the blocks
FLAT = 1.7  # a flat block is at most this much rougher than those
LINE_ART = 0.8  # share of saturated blocks above which an image has no noise to measure
BLANK = 0.02  # share of constant blocks from which it may be drawn
TRIMMED = 0.2  # percent of the blocks, at each end of the range that the bins divide
SKEW = 1.5  # the power that crowds those bins towards the dark end


@dataclass(frozen=True)
class Places:
    """Where the usable blocks of a stack of windows are."""

    shape: tuple[int, ...]
    stride: int
    usable: np.ndarray  # (window, row, column)

    @staticmethod
    def of(windows: np.ndarray, side: int = SIDE, *, clipped: bool = False, sparse: bool = False) -> Places:
        """Blocks that are constant or touch NaN or padding are left out; so are saturated ones, unless asked."""
        shape = tuple(min(side, size) for size in windows.shape[1:])
        stride = next((n for n in STRIDES[side] if sparse or windows.size >= ENOUGH * n**2), 2)
        every = Places(shape, stride, np.ones(0, bool))
        highest = every.reduced(np.maximum, windows)
        lowest = every.reduced(np.minimum, windows)
        varied = highest > lowest
        if not varied.any():
            return Places(shape, stride, varied)
        at_top = every.reduced(np.add, (windows == highest[varied].max()).astype(np.int16))
        saturated = at_top > 1
        # Noise that white paper clips leaves no block constant, and has more values than two.
        drawn = max(np.mean(highest == lowest) / BLANK, np.mean(lowest == lowest[varied].min()) / LINE_ART) > 1
        if drawn and saturated[varied].mean() > LINE_ART and np.count_nonzero(varied & ~saturated) < FEWEST:
            return Places(shape, stride, np.zeros_like(varied))
        usable = varied & (at_top <= np.prod(shape) // 2 if clipped else ~saturated) & ~every.on_an_edge(windows == lowest[varied].min())
        return Places(shape, stride, usable if usable.sum() >= FEWEST else varied)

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


@dataclass(frozen=True)
class Blocks:
    means: np.ndarray
    energies: np.ndarray  # (block, u, v): the squared coefficients; for wide blocks, their mean in each cell

    @staticmethod
    def of(windows: np.ndarray, places: Places | None = None) -> Blocks:
        """From (window, y, x) values."""
        places = places or Places.of(windows)
        means = places.reduced(np.add, windows)[places.usable] / np.prod(places.shape)
        energies = np.empty((len(means), *(min(size, SIDE) for size in places.shape)))
        if not len(means):
            return Blocks(means, energies)
        centre = np.median(means)
        unit = np.median(np.abs(means - centre)) or np.nanmax(np.abs(windows - centre))
        count, height, width = windows.shape
        plane = buffer(count * height + LANES + 1, width + LANES)
        values = (windows.reshape(-1, width) - centre) / unit
        plane[: count * height, :width] = np.fmin(np.fmax(values, -FURTHEST, out=values), FURTHEST, out=values)
        window, row, column = np.nonzero(places.usable)
        corners = (window * height + row * places.stride) * plane.shape[1] + column * places.stride
        cosines = tuple(as_columns(dct(size)) for size in places.shape)
        pools = (as_columns(cell_means() * (max(places.shape) > SIDE)),) * 2
        block_energies(plane, corners, cosines, pools, buffer(2, LANES, LANES), energies)
        energies *= unit**2
        return Blocks(means, energies)

    @property
    def frequency(self) -> np.ndarray:
        """Of each coefficient, from 0 to 1."""
        order = np.add.outer(*(np.arange(size) for size in self.energies.shape[1:]))
        return order / max(order.max(), 1)

    def weighed(self, weights: np.ndarray) -> np.ndarray:
        return np.einsum("buv,uv->b", self.energies, weights)

    def band(self, low: float, high: float) -> np.ndarray:
        """Each block's mean energy at frequencies above `low`, up to `high`."""
        chosen = (self.frequency > low) & (self.frequency <= high)
        return self.weighed(chosen / max(chosen.sum(), 1))

    def where(self, chosen: np.ndarray) -> Blocks:
        return Blocks(self.means[chosen], self.energies[chosen])


def cell_means() -> np.ndarray:
    """The matrix that averages a wide block's coefficients along one axis."""
    members = np.digitize(np.arange(WIDE), CELL_EDGES) - 1 == np.arange(SIDE)[:, None]
    return members / members.sum(axis=1, keepdims=True)


def flat(roughness: np.ndarray) -> np.ndarray:
    """The blocks that are about as flat as the flattest.

    Of pure noise that is nearly all. Taking just those would pick the quiet draws of heavy-tailed noise.
    """
    return np.flatnonzero(roughness <= FLAT * roughness[flattest(roughness, FLATTEST)].max())


def flattest(roughness: np.ndarray, share: float) -> np.ndarray:
    count = min(max(int(share * len(roughness)), FEWEST), len(roughness))
    return np.argpartition(roughness, count - 1)[:count]


def by_brightness(means: np.ndarray) -> list[np.ndarray]:
    """The blocks in each bin that has enough of them, from dark to bright.

    Half of the edges split the blocks evenly, and half the range, which sparse bright objects need.
    """
    shares = np.linspace(0, 1, BINS // 2 + 2)[1:-1]
    low, top = np.percentile(means, [TRIMMED, 100 - TRIMMED])
    numbers = np.digitize(means, np.unique([*np.quantile(means, shares), *(low + shares**SKEW * (top - low))]))
    members = (np.flatnonzero(numbers == n) for n in range(numbers.max() + 1))
    return [chosen for chosen in members if len(chosen) >= 2 * FEWEST]
