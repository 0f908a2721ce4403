"""Move an estimate part of the way to a Wiener filter in the DCT, with that estimate as the pilot.

Texture that does not repeat, such as tissue or foliage, has no groups of similar patches, but it has a
spectrum. At strong edges cosines would ring, so there the estimate stays.
"""

import numpy as np

from nltile.kernels.cosines import as_columns, dct, wiener_changes
from nltile.kernels.groups import normalise
from nltile.kernels.simd import LANES, buffer

SIDE = LANES
STEP = 5  # between blocks
TAPER = np.kaiser(SIDE, 2).astype(np.float32)
# Fitted by benchmarks/fit/groups.py.
NOISE = 0.33  # of the noise's power; the pilot has lost much of the texture that is to come back
STRONG = 20.0  # the power of a coefficient that belongs to an edge
FADING = 28.0  # of the change, with the share of those in a block


def corners(origin: int, size: int, start: int, stop: int) -> np.ndarray:
    """Along one axis of a tile, of the blocks that touch start:stop. They follow whole-image coordinates."""
    lattice = np.arange((start - SIDE) // STEP + 1, -(-stop // STEP)) * STEP
    return np.unique(np.clip(lattice - origin, 0, size - SIDE))


def polish(
    estimate: np.ndarray, noisy: np.ndarray, rows: np.ndarray, columns: np.ndarray, share: float
) -> None:
    """In place, on laid-out images with noise of unit variance."""
    stride = estimate.shape[2]
    places = np.add.outer(rows * stride, columns).ravel()
    cosines = as_columns(dct(SIDE)), as_columns(dct(SIDE).T)
    work = buffer(3, SIDE, SIDE)
    for own, given in zip(estimate, noisy, strict=True):
        sums, trust = buffer(1, 1, *own.shape), buffer(1, 1, *own.shape)
        wiener_changes(own, given, places, cosines, TAPER, (NOISE, STRONG, FADING), work, sums, trust)
        normalise(sums, trust, np.ones(1, np.float32), tuple(TAPER), buffer(LANES + stride))
        sums *= np.float32(share)
        own += sums[0, 0]
