"""Statistics of a few rows at a time, in which a stripe is constant and the picture is not."""

import numpy as np

ENOUGH_VALUES = 3000  # for a median


def in_bands(plane: np.ndarray, rows: int) -> np.ndarray:
    """From (..., y, x) to (..., band, row, x). Rows that fill no band are left out."""
    *others, height, width = plane.shape
    return plane[..., : height // rows * rows, :].reshape(*others, height // rows, rows, width)


def known_mean(bands: np.ndarray) -> np.ndarray:
    """Over the rows of each band. It is NaN only where all of them are."""
    means = bands.mean(axis=-2)
    if not np.isnan(means).any():
        return means
    known = bands == bands
    with np.errstate(invalid="ignore"):
        return np.where(known, bands, 0).sum(axis=-2) / known.sum(axis=-2, dtype=bands.dtype)


def known_quantile(values: np.ndarray, share: float) -> np.ndarray:
    """Along the last axis. NumPy's own is slow, and warns where all are NaN."""
    if not values.shape[-1]:
        return np.full(values.shape[:-1], np.nan, values.dtype)
    ordered = np.sort(values)
    rank = (share * (values == values).sum(axis=-1, keepdims=True)).astype(int)
    return np.take_along_axis(ordered, rank, axis=-1)[..., 0]


def known_range(values: np.ndarray) -> tuple[float, float]:
    """Without the hundredth at each end."""
    some = values.ravel()[:: values.size // 20_000 | 1]
    some = some[some == some]
    low, high = np.quantile(some, [0.01, 0.99]) if some.size else (0, 0)
    return float(low), float(high)


def deviation(values: np.ndarray) -> float:
    """The σ of the Gaussian bulk of values around zero."""
    sizes = np.abs(values.ravel()[:: values.size // ENOUGH_VALUES | 1])
    sizes.sort()  # quicker than NumPy's median, and it puts NaN last
    known = np.count_nonzero(sizes == sizes)
    return 1.4826 * float(sizes[known // 2]) if known else 0.0


def running_median(values: np.ndarray, reach: int) -> np.ndarray:
    """Of the known values within reach along the last axis, mirrored at its ends."""
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(reach, reach)], "reflect")
    return known_quantile(np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1, axis=-1), 0.5)
