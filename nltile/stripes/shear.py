"""Slanted stripes are stood upright by sliding each row sideways."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

LOBES = 3  # of Lanczos's kernel


def upright(plane: np.ndarray, slope: float) -> np.ndarray:
    """For stripes that move `slope` columns to the right in each row. The plane grows wider, with NaN."""
    if not slope:
        return plane
    shifts = _shifts(len(plane), slope)
    return slid(plane, shifts, plane.shape[1] + int(np.ceil(shifts.max())), np.nan)


def slanted(plane: np.ndarray, slope: float, width: int) -> np.ndarray:
    """The inverse of `upright`, for a plane that was this wide."""
    return slid(plane, -_shifts(len(plane), slope), width, 0) if slope else plane


def slid(plane: np.ndarray, shifts: np.ndarray, width: int, outside: float) -> np.ndarray:
    """Each row moved to the right by its shift, in a plane of this width."""
    whole = np.floor(-shifts).astype(int)
    distances = (-shifts - whole)[:, None] - np.arange(1 - LOBES, LOBES + 1)
    taps = np.sinc(distances) * np.sinc(distances / LOBES)
    taps = (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)
    # The rows' ends are repeated for the kernel to stand on.
    margin = int(np.abs(whole).max()) + max(width - plane.shape[1], 0)
    padded = np.pad(plane, [(0, 0), (LOBES, LOBES)], "edge")
    padded = np.pad(padded, [(0, 0), (margin, margin)], constant_values=outside)
    windows = sliding_window_view(padded, width + 2 * LOBES - 1, axis=1)
    rows = windows[np.arange(len(plane)), margin + 1 + whole]
    return np.asarray(np.einsum("yt,ytx->yx", taps, sliding_window_view(rows, width, axis=1)))


def _shifts(rows: int, slope: float) -> np.ndarray:
    shifts = -slope * np.arange(rows)
    return shifts - shifts.min()
