"""The level of white noise, from the flattest blocks (after Ponomarenko et al., 2007).

White noise gives every DCT coefficient of a block the same variance, independently. So blocks can be chosen
for their weak low frequencies, and the noise measured without bias in their high ones.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

BLOCK = 8
FLATTEST = 0.1  # share of the blocks that is measured
FEWEST = 40  # blocks measured, at the least


def white_sigma(windows: list[np.ndarray]) -> float:
    """σ of one channel, from (y, x) windows of it in which missing pixels are NaN."""
    shape = tuple(min(BLOCK, *(window.shape[axis] for window in windows)) for axis in (0, 1))
    blocks = np.concatenate(
        [sliding_window_view(window, shape)[::4, ::4].reshape(-1, *shape) for window in windows]
    )
    blocks = blocks[np.isfinite(blocks).all(axis=(1, 2))]
    blocks = blocks[np.ptp(blocks, axis=(1, 2)) > 0]  # padding and blank areas say nothing about the noise
    if len(blocks) == 0:
        return 0.0
    clipped = ((blocks == blocks.min()) | (blocks == blocks.max())).sum(axis=(1, 2)) > 1
    if np.count_nonzero(~clipped) >= FEWEST:
        blocks = blocks[~clipped]
    energy = np.square(_dct(shape[0]) @ blocks @ _dct(shape[1]).T)
    frequency = np.add.outer(np.arange(shape[0]), np.arange(shape[1]))
    high = frequency > frequency.max() / 2
    flatness = energy[:, (frequency > 0) & ~high].sum(axis=1)
    chosen = np.argsort(flatness, kind="stable")[: max(int(FLATTEST * len(blocks)), FEWEST)]
    return float(np.sqrt(energy[chosen][:, high].mean()))


def _dct(size: int) -> np.ndarray:
    basis = np.cos(np.pi / size * np.outer(np.arange(size), np.arange(size) + 0.5))
    return basis / np.linalg.norm(basis, axis=1, keepdims=True)
