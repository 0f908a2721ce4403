"""Blocks of one channel in the DCT, from which noise is measured (after Ponomarenko et al., 2007).

A block's coefficients have nearly independent noise. So blocks can be chosen for being flat by some
coefficients, and the noise measured without bias in the others.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nltile.kernels.cosines import as_columns, block_energies, dct
from nltile.kernels.simd import LANES, buffer
from nltile.noise.places import FEWEST, SIDE, WIDE, Places

CELL_EDGES = np.array(
    [0, 1, 2, 3, 4, 6, 8, 12, WIDE]
)  # a wide block's coefficients are averaged between these
BINS = 14  # of brightness
FURTHEST = 1e15  # in typical deviations; float32 could not hold the square of more

# Fitted by benchmarks/fit/noise.py.
FLATTEST = 0.1  # share of the blocks
FLAT = 1.7  # a flat block is at most this much rougher than those
TRIMMED = 0.2  # percent of the blocks, at each end of the range that the bins divide
SKEW = 1.5  # the power that crowds those bins towards the dark end


@dataclass(frozen=True)
class Blocks:
    means: np.ndarray
    energies: np.ndarray  # (block, u, v): the squared coefficients; for wide blocks, their mean in each cell

    @staticmethod
    def of(windows: np.ndarray, places: Places | None = None) -> Blocks:
        """From (window, y, x) values."""
        places = places or Places.of(windows)
        means = places.means(windows)
        energies = np.empty((len(means), *(min(size, SIDE) for size in places.shape)))
        if not len(means):
            return Blocks(means, energies)
        centre = np.median(means)
        unit = np.median(np.abs(means - centre)) or np.nanmax(np.abs(windows - centre))
        count, height, width = windows.shape
        plane = buffer(count * height + LANES + 1, width + LANES)
        values = (windows.reshape(-1, width) - centre) / unit
        plane[: count * height, :width] = np.fmin(
            np.fmax(values, -FURTHEST, out=values), FURTHEST, out=values
        )
        window, row, column = np.nonzero(places.usable)
        corners = (window * height + row * places.stride) * plane.shape[1] + column * places.stride
        cosines = as_columns(dct(places.shape[0])), as_columns(dct(places.shape[1]))
        pool = as_columns(cell_means() * (max(places.shape) > SIDE))
        block_energies(plane, corners, cosines, pool, buffer(2, LANES, LANES), energies)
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
    numbers = np.digitize(
        means, np.unique([*np.quantile(means, shares), *(low + shares**SKEW * (top - low))])
    )
    members = (np.flatnonzero(numbers == n) for n in range(numbers.max() + 1))
    return [chosen for chosen in members if len(chosen) >= 2 * FEWEST]
