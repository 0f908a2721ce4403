"""Whether planes have stripes down them.

Pictures have straight lines too, but in some places and some columns. Stripes are in most columns of nearly
every place, and most evident where the picture is flat. So each cell of a plane says how well its typical
column agrees with itself further down, and three cells in four must agree.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from nltile.stripes.bands import deviation, in_bands, known_mean, known_quantile, known_range, running_median
from nltile.stripes.faults import INK

ROWS = 8  # of a band
CELL = 128, 64
MOST_CELLS = 48
NARROWEST = 16  # columns; fewer say nothing
DARK = 0.1  # of the range; a cell with no more light than this has no shadows either
TABULAR = 0.3  # more agreement is asked of a table, whose entries line up too
ON_PAPER = 0.3  # the least share of their size that stripes must have on the brightest ground
ONE_CELL = 0.5  # more agreement, over the number of cells, since a few may all lie on one fence
BEYOND_DOUBT = 0.25  # a margin at which no other look or direction need be tried
CHANCE = 3.0  # standard errors that an agreement must clear


class Look(NamedTuple):
    """One way of looking for stripes."""

    rows: int  # that are averaged; 0 stands for half of the plane
    width: int  # of the stripes
    flattest: float  # the share of a cell that is looked at
    enough: float  # the agreement that no picture reached in benchmarks/fit/stripes.py


SHORT = Look(8, 1, 0.2, 0.25)
LONG = Look(32, 1, 1.0, 0.2)
WIDE = Look(32, 3, 0.5, 0.28)
BROAD = Look(48, 6, 0.5, 0.25)
WHOLE = Look(0, 1, 1.0, 0.35)
LOOKS = SHORT, LONG, WIDE, BROAD, WHOLE


class Evidence(NamedTuple):
    margin: float = -1.0  # by which the agreement is more than enough
    agreement: float = 0.0
    size: float = 0.0  # about the stripes' σ, as a share of the range
    look: Look = SHORT


class Pairs(NamedTuple):
    """Two places down one column."""

    upper: np.ndarray  # the bend there
    lower: np.ndarray
    activity: np.ndarray
    level: np.ndarray  # from -0.5 to 0.5 over the range

    def where(self, chosen: np.ndarray) -> "Pairs":
        return Pairs(*(values[chosen] for values in self))

    def flattest(self) -> "Pairs":
        return self.where(self.activity <= known_quantile(self.activity, 0.3)) if len(self.level) else self

    def covariance(self) -> float:
        return (deviation(self.upper + self.lower) ** 2 - deviation(self.upper - self.lower) ** 2) / 4


class Bands:
    """Of (plane, y, x) planes."""

    def __init__(self, planes: np.ndarray) -> None:
        bands = in_bands(planes, ROWS)
        self.level = known_mean(bands)
        changes = np.diff(bands, axis=2)
        self.activity = known_mean(np.square(changes, out=changes))  # stripes add none
        self.low, self.high = known_range(self.level)
        rules = _ruled(self.level, INK * (self.high - self.low))
        self.is_ruled = rules.mean() > 0.01
        np.copyto(self.level, np.nan, where=ndimage.maximum_filter1d(rules, 7)[:, None])

    def evidence(self, visible: float, *, in_table: bool = False) -> Evidence:
        """The best of any look, for stripes of at least this size. A table's lines of print are wide ones."""
        best = Evidence()
        for look in (look for look in LOOKS if look.width == 1 or not in_table):
            if best.margin < BEYOND_DOUBT and (found := self.looked_at(look)).size >= visible:
                best = max(best, found)
        return best

    def looked_at(self, look: Look, apart: int = 1) -> Evidence:
        """Compares stretches of `look.rows` that are so many apart."""
        _, count, width = self.level.shape
        together = look.rows // ROWS or count // 2
        is_large = together and count // together > apart and width >= NARROWEST * look.width
        if not (is_large and self.high > self.low):
            return Evidence()
        bends, activity, level = self._stretches(together, look.width)
        pairs = [bends[:, apart:], bends[:, :-apart], activity[:, apart:] + activity[:, :-apart]]
        upper, lower, activity, level = _cells([*pairs, level[:, apart:]], CELL[0] // (together * ROWS) - 1)
        used = self._telling(upper + lower, level)
        if not used.any():
            return Evidence()
        upper, lower, activity = upper[used], lower[used], activity[used]
        if look.flattest < 1:
            upper = np.where(activity <= known_quantile(activity, look.flattest)[:, None], upper, np.nan)
        # Gnanadesikan and Kettenring's covariance, from medians, which a few lines or edges do not move.
        both = known_quantile(np.abs(upper + lower), 0.5) ** 2
        one = known_quantile(np.abs(upper - lower), 0.5) ** 2
        agreement = np.nan_to_num((both - one) / (both + one + 1e-30))
        bend = 1.4826 * float(np.median(np.sqrt(np.fmax(both - one, 0)))) / 2
        chance = CHANCE * look.width**0.5 / np.sqrt(np.isfinite(upper).sum() + 1) + ONE_CELL / len(upper)
        margin = np.quantile(agreement, 0.25) - look.enough - chance - TABULAR * self.is_ruled
        if margin > 0 and self._bend_of_paper(look.width) < ON_PAPER * bend:
            return Evidence()
        size = bend / 6**0.5 / (self.high - self.low)
        return Evidence(float(margin), float(np.median(agreement)), size, look)

    def pairs(self, width: int, apart: int) -> "Pairs":
        """Of bands that are so many apart."""
        bends, activity, level = self._stretches(1, width)
        some = np.s_[:, :: bends.size // 100_000 + 1]
        upper, lower = bends[:, apart:], bends[:, :-apart]
        activity = activity[:, apart:] + activity[:, :-apart]
        level = ndimage.correlate1d(level, np.full(31, 1 / 31))  # so that the stripes do not sway it
        level = (level[:, apart:] + level[:, :-apart] - self.low - self.high) / 2 / (self.high - self.low)
        shown = ((upper != lower) & np.isfinite(upper + lower))[some]
        level = np.nan_to_num(level)
        return Pairs(*(values[some][shown] for values in (upper, lower, activity, level)))

    def _stretches(self, together: int, width: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each stretch's bend, mostly from its flat bands; its activity; its level."""
        left, middle, right = _thirds(self.level, width)
        bends = left - 2 * middle + right
        activity = np.add.reduce(_thirds(self.activity, width))
        if together == 1:
            return bends, activity, middle
        floor = np.float32(1e-3 * (self.high - self.low)) ** 2
        weights = known_mean(in_bands(1 / (activity + floor), together))
        bends = known_mean(in_bands(bends / (activity + floor), together)) / weights
        return bends, 1 / weights, middle[:, : bends.shape[1] * together : together]

    def _bend_of_paper(self, width: int) -> float:
        """The σ of the bends where each column is brightest. Lines of print leave none there."""
        rows = min(CELL[0] // ROWS, self.level.shape[1])
        left, middle, right = _thirds(np.fmax.reduce(in_bands(self.level, rows), axis=2), width)
        (bends,) = _cells([left - 2 * middle + right], 1)
        quiet = known_quantile(np.abs(bends), 0.25) / 0.319  # a Gaussian's lower quartile
        return float(known_quantile(quiet, 0.6))

    def _telling(self, bends: np.ndarray, level: np.ndarray) -> np.ndarray:
        """The cells that could show stripes: not missing, blank or dark."""
        present = (np.isfinite(bends).mean(axis=1) > 0.4) & (np.abs(bends) > 0).any(axis=1)
        lit = present & (known_quantile(level, 0.9) > self.low + DARK * (self.high - self.low))
        return lit if lit.any() else present


def _thirds(values: np.ndarray, width: int) -> list[np.ndarray]:
    """Means of `width` columns, at each place and one such width to each side. A bend is their curvature."""
    if width > 1:
        values = ndimage.correlate1d(values, np.full(width, 1 / width))
    return [values[..., : -2 * width], values[..., width:-width], values[..., 2 * width :]]


def _ruled(level: np.ndarray, ink: float) -> np.ndarray:
    """(plane, column) flags on drawn lines, which unlike stripes are all dark or all bright."""
    lines = np.zeros(level[:, 0].shape, bool)
    for sign in (1, -1):
        profile = known_quantile(sign * level[:, :: level.shape[1] // 32 + 1].transpose(0, 2, 1), 0.85)
        relief = profile - running_median(profile, 8)
        lines |= -relief > np.fmax(ink, 4 * known_quantile(relief, 0.95))[:, None]
    return lines


def _cells(arrays: list[np.ndarray], rows: int) -> list[np.ndarray]:
    """From (plane, y, x) to (cell, value), for at most MOST_CELLS spread over the planes."""
    planes, height, width = arrays[0].shape
    rows, columns = min(max(rows, 1), height), min(CELL[1] - 4, width)
    tops = np.linspace(0, height - rows, round((height + 1) / (rows + 1))).astype(int)
    lefts = np.linspace(0, width - columns, round(width / columns)).astype(int)
    corners = np.reshape(np.meshgrid(np.arange(planes), tops, lefts, indexing="ij"), (3, -1))
    if corners.shape[1] > MOST_CELLS:  # by the golden ratio, which lines up with no row of cells
        corners = corners[:, np.argsort(np.arange(corners.shape[1]) * 0.618034 % 1)[:MOST_CELLS]]
    views = (np.lib.stride_tricks.sliding_window_view(array, (rows, columns), (1, 2)) for array in arrays)
    return [view[tuple(corners)].reshape(-1, rows * columns) for view in views]
