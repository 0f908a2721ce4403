"""Small blocks of one channel in the DCT, from which noise is measured (after Ponomarenko et al., 2007).

A block's coefficients have nearly independent noise. So blocks can be chosen for being flat by some
coefficients, and the noise measured without bias in the others.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

SIDE = 8
STRIDE = 5  # shares no factor with the grids of JPEG or of a colour sensor
FEWEST = 30  # blocks in a measurement
AMPLE = 10 * FEWEST  # blocks from which more than one σ can be told
SMALL = 20_000  # pixels; the blocks of a smaller sample overlap more, so that there are enough

# Fitted by benchmarks/fit/noise.py.
FLATTEST = 0.1  # share of the blocks
FLAT = 1.7  # a flat block is at most this much rougher than those
LINE_ART = 0.8  # share of saturated blocks above which an image has no noise to measure


@dataclass(frozen=True)
class Blocks:
    means: np.ndarray
    energies: np.ndarray  # (block, u, v): the squared coefficients

    @staticmethod
    def of(windows: list[np.ndarray]) -> "Blocks":
        """From (y, x) windows. Blocks that touch NaN, padding or saturation are left out."""
        shape = tuple(min(SIDE, *(window.shape[axis] for window in windows)) for axis in (0, 1))
        stride = STRIDE if sum(window.size for window in windows) > SMALL else 2
        blocks = np.concatenate(
            [sliding_window_view(w, shape)[::stride, ::stride].reshape(-1, *shape) for w in windows]
        )
        blocks = blocks[np.isfinite(blocks).all(axis=(1, 2))]
        blocks = blocks[np.ptp(blocks, axis=(1, 2)) > 0]
        if len(blocks):
            saturated = (blocks == blocks.max()).sum(axis=(1, 2)) > 1
            # Padding covers whole rows or columns of a block. Counts of few photons seldom do.
            edges = (blocks[:, 0], blocks[:, -1], blocks[:, :, 0], blocks[:, :, -1])
            blank = [(edge == blocks.min()).all(axis=1) for edge in edges if edge.shape[1] > 1]
            padded = np.any(blank, axis=0)
            if saturated.mean() > LINE_ART and np.count_nonzero(~saturated) < FEWEST:
                blocks = blocks[:0]
            elif np.count_nonzero(usable := ~(saturated | padded)) >= FEWEST:
                blocks = blocks[usable]
        means = blocks.mean(axis=(1, 2))
        return Blocks(means, np.square(dct(shape[0]) @ (blocks - means[:, None, None]) @ dct(shape[1]).T))

    @property
    def frequency(self) -> np.ndarray:
        """Of each coefficient, from 0 to 1."""
        order = np.add.outer(*(np.arange(size) for size in self.energies.shape[1:]))
        return order / max(order.max(), 1)

    def band(self, low: float, high: float) -> np.ndarray:
        """Each block's mean energy at frequencies above `low`, up to `high`."""
        chosen = (self.frequency > low) & (self.frequency <= high)
        return self.energies[:, chosen].sum(axis=1) / max(chosen.sum(), 1)

    def where(self, chosen: np.ndarray) -> "Blocks":
        return Blocks(self.means[chosen], self.energies[chosen])


def flat(roughness: np.ndarray) -> np.ndarray:
    """The blocks that are about as flat as the flattest.

    Of pure noise that is nearly all. Taking just those would pick the quiet draws of heavy-tailed noise.
    """
    return np.flatnonzero(roughness <= FLAT * roughness[flattest(roughness, FLATTEST)].max())


def flattest(roughness: np.ndarray, share: float) -> np.ndarray:
    count = min(max(int(share * len(roughness)), FEWEST), len(roughness))
    return np.argpartition(roughness, count - 1)[:count]


def dct(size: int) -> np.ndarray:
    basis = np.cos(np.pi / size * np.outer(np.arange(size), np.arange(size) + 0.5))
    return basis / np.linalg.norm(basis, axis=1, keepdims=True)
