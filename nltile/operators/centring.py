"""Where the axis of rotation lies. Half a turn on, a projection is its own mirror image about the axis.

A scan of 180° stops just short of such a pair. So both of its ends are extrapolated to the middle of the gap,
which cancels the object's motion to the second order.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

MOST_PAIRS = 16
WIDEST_GAP = 15.0  # degrees, that the best pair may lack of half a turn
SAME = 1e-3  # degrees
SMOOTHING = 1.5  # pixels; against noise, and so that a parabola fits the best match
LEAST_OVERLAP = 0.1  # of the detector; an axis near its edge is how wide objects are scanned
EMPTY = 1e-6  # of the largest variance
WORST_MATCH = 0.5  # of a pair's variance, that its difference may have; unrelated profiles have 1


class Pair(NamedTuple):
    """Two projections half a turn apart, each as weights by row of the sinogram."""

    front: dict[int, float]
    back: dict[int, float]


def opposite_pairs(degrees: np.ndarray) -> list[Pair]:
    """The best that these angles allow; none if they are far from half a turn."""
    order = np.argsort(degrees % 360)
    after = np.searchsorted(degrees[order] % 360, (degrees + 180) % 360)
    beside = order[np.stack([after - 1, after % len(order)])]
    partners = beside[np.abs(_turn(degrees[beside] - degrees - 180)).argmin(axis=0), np.arange(len(order))]
    gaps = _turn(degrees[partners] - degrees - 180)
    least = np.abs(gaps).min()
    if least > WIDEST_GAP:
        return []
    close = np.flatnonzero(np.abs(gaps) <= least + 45 / len(degrees))
    rows = sorted({min(row, partners[row]): int(row) for row in close}.values())
    return [
        Pair(_carried(degrees, row, gaps[row] / 2), _carried(degrees, partners[row], -gaps[row] / 2))
        for row in rows[:: -(-len(rows) // MOST_PAIRS)]
    ]


def mirror_centre(fronts: np.ndarray, backs: np.ndarray) -> float | None:
    """The position about which (profile, detector) arrays mirror each other best, if they do at all.

    Only their overlap is compared, less its mean: the object may be wider than the view, and the beam drift.
    """
    width = fronts.shape[1]
    fronts, backs = (
        ndimage.gaussian_filter1d(side - side.mean(axis=1, keepdims=True), SMOOTHING, mode="nearest")
        for side in (fronts, backs)
    )
    # Entry n of a convolution pairs the positions that add up to n, which is twice the centre.
    ones = np.ones(width)
    overlap = _convolved(ones, ones)
    front, back = _convolved(fronts, ones), _convolved(backs, ones)
    squares = _convolved((fronts**2 + backs**2).sum(axis=0), ones)
    variance = squares - (front**2 + back**2).sum(axis=0) / overlap
    difference = variance - 2 * (_convolved(fronts, backs) - front * back / overlap).sum(axis=0)
    # Empty overlaps have only rounding to compare.
    usable = (overlap >= max(LEAST_OVERLAP * width, 4 * SMOOTHING)) & (variance > EMPTY * variance.max())
    mismatch = np.divide(difference, variance, out=np.full(len(overlap), np.inf), where=usable)
    if mismatch.min() > WORST_MATCH:
        return None
    # The variance grows with the overlap, so with noise it would pull the centre inwards.
    twice = _nearest_minimum(difference / overlap, int(mismatch.argmin()))
    return twice / 2 if usable[round(twice)] else None


def _nearest_minimum(values: np.ndarray, at: int) -> float:
    """Downhill from an entry, and then between entries."""
    while 0 < at < len(values) - 1:
        before, here, after = values[at - 1 : at + 2]
        if here <= min(before, after):
            return at + float((before - after) / (2 * (before - 2 * here + after) or 1))
        at += 1 if after < before else -1
    return at


def _carried(degrees: np.ndarray, row: int, by: float) -> dict[int, float]:
    """The projection `by` degrees on, from this row and the one that is nearest to twice as far behind."""
    offsets = _turn(degrees - degrees[row])
    other = int(np.where(np.abs(offsets) > SAME, np.abs(offsets + 2 * by), np.inf).argmin())
    if abs(by) < SAME or abs(offsets[other]) < abs(by):
        return {int(row): 1.0}
    share = float(by / offsets[other])
    return {int(row): 1 - share, other: share}


def _turn(degrees: np.ndarray) -> np.ndarray:
    return (degrees + 180) % 360 - 180


def _convolved(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    length = 2 * first.shape[-1] - 1
    size = fft.next_fast_len(length, real=True)
    return fft.irfft(fft.rfft(first, size) * fft.rfft(second, size), size)[..., :length]
