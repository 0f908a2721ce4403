"""An image from its gradients, within a hole (Pérez et al., 2003)."""

import numpy as np
from scipy import fft, ndimage
from scipy.sparse.linalg import LinearOperator, cg

# Fitted by benchmarks/fit/holes.py.
CURL = 12.0  # where gradients contradict each other this much, the copy counts as much as they do

SPREAD = 6  # pixels, over which that is measured
REACH = 128  # pixels; over longer distances, brightness follows the smooth fill
TOLERANCE = 1e-3
MOST_ITERATIONS = 200


def integrated(
    smooth: np.ndarray, hole: np.ndarray, copy: np.ndarray, down: np.ndarray, across: np.ndarray
) -> np.ndarray:
    """The plane u that is `smooth` outside the hole, and in it minimises

        ‖∇u - g‖² + ‖u - smooth‖² / REACH² + Σ pull (u - copy)².

    g is `down` and `across`, shaped as `np.diff` gives them. The pull grows with the curl of g: where an edge
    just ends, the gradients alone would smear its step over the hole.
    """
    curl = np.pad(np.diff(down, axis=1) - np.diff(across, axis=0), (0, 1)) * hole
    pull = ndimage.gaussian_filter(np.square(curl / CURL), SPREAD)[hole]
    shape = tuple(fft.next_fast_len(size, real=True) for size in hole.shape)
    rows, columns = (2 - 2 * np.cos(np.pi * np.arange(size) / size) for size in shape)
    spectrum = (rows[:, None] + columns + REACH**-2 + np.median(pull)).astype(np.float32)

    def laid(values: np.ndarray) -> np.ndarray:
        plane = np.zeros(hole.shape, np.float32)
        plane[hole] = values
        return plane

    def normal(values: np.ndarray) -> np.ndarray:
        plane = laid(values)
        return values * (pull + REACH**-2) - _divergence(np.diff(plane, axis=0), np.diff(plane, axis=1))[hole]

    def without_rim(values: np.ndarray) -> np.ndarray:
        """The inverse, if the hole were all of a rectangle."""
        plane = fft.idctn(fft.dctn(laid(values), s=shape) / spectrum)
        return np.asarray(plane[: hole.shape[0], : hole.shape[1]][hole])

    wanted = -_divergence(down - np.diff(smooth, axis=0), across - np.diff(smooth, axis=1))[hole]
    wanted += pull * (copy - smooth)[hole]
    system, guide = (LinearOperator((len(wanted),) * 2, f, dtype=np.float32) for f in (normal, without_rim))
    change, _ = cg(system, wanted, rtol=TOLERANCE, maxiter=MOST_ITERATIONS, M=guide)
    return smooth + laid(change)


def _divergence(down: np.ndarray, across: np.ndarray) -> np.ndarray:
    total = np.zeros((len(across), down.shape[1]), np.float32)
    total[:-1] += down
    total[1:] -= down
    total[:, :-1] += across
    total[:, 1:] -= across
    return total
