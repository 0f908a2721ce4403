"""The median filter, for 16 pixels at a time and without a branch."""

import numpy as np

from nltile.kernels.compiling import kernel
from nltile.kernels.planes import laid_out
from nltile.kernels.simd import LANES, buffer, load, maximum, minimum, splat, store


def median(image: np.ndarray, size: int) -> np.ndarray:
    """Over odd squares of a (channel, y, x) image without NaN, in float32. Borders are mirrored."""
    padded = laid_out(image, (size // 2,) * 4)
    offsets = np.add.outer(np.arange(size) * padded.shape[2], np.arange(size)).ravel()
    out = buffer(*image.shape[:2], padded.shape[2])
    for plane, result in zip(padded, out, strict=True):
        _select_middle(plane, offsets, buffer(len(offsets) // 2 + 2, LANES), result)
    return out[..., : image.shape[2]]


@kernel
def _select_middle(padded: np.ndarray, offsets: np.ndarray, ranked: np.ndarray, out: np.ndarray) -> None:
    """An insertion sort, of only those ranks that can still become the middle one. They count from 1."""
    middle = len(offsets) // 2 + 1
    store(ranked, 0, splat(-np.inf))
    for at in range(0, out.size, LANES):
        for rank in range(1, middle + 1):
            store(ranked, rank * LANES, splat(np.inf))
        for n in range(len(offsets)):
            value = load(padded, at + offsets[n])
            for rank in range(min(n + 1, middle), max(n + 1 - middle, 0), -1):
                pushed = maximum(load(ranked, (rank - 1) * LANES), value)
                store(ranked, rank * LANES, minimum(load(ranked, rank * LANES), pushed))
        store(out, at, load(ranked, middle * LANES))
