"""Which channels show the same structure, and the rotation that gathers it into the first of them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

MOST_TOGETHER = 8  # bounds a tile's memory, however many bands an image has
# Fitted by benchmarks/fit/noise.py.
RELATED = 0.5  # correlation of detail above which two channels are restored together


@dataclass(frozen=True)
class Family:
    """Channels that are restored together. Unrelated stains would only spoil each other's matches."""

    channels: list[int]
    basis: list[list[float]]  # orthonormal rows, by falling share of the detail


def spans(families: list[Family]) -> Iterator[tuple[Family, slice]]:
    """Each family, with its place when their rotated channels are stacked."""
    first = 0
    for family in families:
        yield family, slice(first, first := first + len(family.channels))


def find_families(windows: list[np.ndarray], channels: list[int]) -> list[Family]:
    """From (channel, y, x) windows scaled to equal noise, in which missing pixels are NaN."""
    if len(channels) < 2:
        return [Family([channel], [[1.0]]) for channel in channels]
    detail = np.concatenate([_detail(window) for window in windows], axis=1)
    detail = detail[:, np.isfinite(detail[channels]).all(axis=0)]
    covariance = np.einsum("in,jn->ij", detail, detail)  # BLAS would leave its threads spinning
    spread = np.sqrt(np.diag(covariance))
    related = np.abs(covariance) > RELATED * np.outer(spread, spread)
    families = []
    left = list(channels)
    while left:
        members = [left.pop(0)]
        while len(members) < MOST_TOGETHER and (kin := [c for c in left if related[c, members].any()]):
            members.append(kin[0])
            left.remove(kin[0])
        members.sort()
        _, vectors = np.linalg.eigh(covariance[np.ix_(members, members)])
        families.append(Family(members, vectors.T[::-1].tolist()))
    return families


def _detail(window: np.ndarray) -> np.ndarray:
    """Differences between neighbouring 4 × 4 means: little noise is left in them, and no shading."""
    channels, height, width = window.shape
    window = window[:, : height // 4 * 4, : width // 4 * 4]
    known = np.isfinite(window)
    if known.all():
        means = _block_sums(window) / 16
    else:
        with np.errstate(invalid="ignore"):
            means = _block_sums(np.where(known, window, 0)) / _block_sums(known.view(np.uint8))
    return np.concatenate([np.diff(means, axis=axis).reshape(channels, -1) for axis in (1, 2)], axis=1)


def _block_sums(values: np.ndarray) -> np.ndarray:
    """Slices add ten times faster than a reduction over short axes."""
    rows = values[:, 0::4] + values[:, 1::4] + values[:, 2::4] + values[:, 3::4]
    return rows[..., 0::4] + rows[..., 1::4] + rows[..., 2::4] + rows[..., 3::4]
