"""Single columns that are unlike all around them, and how they differ from a table's rules."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from nltile.stripes.bands import deviation, in_bands, known_mean, known_quantile, running_median

ROWS = 16  # of a band
WIDEST = 3  # columns in one fault
SURROUNDINGS = 49  # columns
TALLIES = 6
STANDING_OUT = 4.0  # times the usual step between columns
RARE = 2.5  # times the σ of all steps, and times a step's own error
ABRUPT = 3.0  # times what the steps just outside a line have beyond the usual
INK = 0.1  # of the range; a line that is stronger, and has no picture behind it, was drawn
SHADE = 0.01  # of the range; a ground that varies less is blank
MOSTLY = 0.75
FEWEST_BANDS = 3
FRAME = 8  # columns at each side; a line there is the picture's frame


def tallies(plane: np.ndarray, ink: float = INK) -> np.ndarray:
    """For each column, counts of bands. They add up over the parts of a taller plane."""
    bands = in_bands(plane, ROWS)
    if not len(bands) or plane.shape[1] <= 4 * WIDEST:
        return np.zeros((TALLIES, plane.shape[1]))
    levels = _medians(bands)
    behind = running_median(levels, WIDEST)
    height, usual = _lines(_medians(np.diff(bands)))
    passing = np.abs(behind - known_quantile(behind.T, 0.5)) > np.fmax(usual, SHADE)
    changes = known_mean(np.abs(np.sign(np.diff(bands, axis=1))))
    still = changes == 0
    counted = levels == levels, height > STANDING_OUT * usual, height > ink, passing, still, _alone(changes)
    return np.asarray(np.sum(counted, axis=1, dtype=np.float64))


def _alone(changes: np.ndarray) -> np.ndarray:
    """Where a column is still between busy ones. Between letters it is too, but then so are many nearby."""
    still = changes == 0
    busy = np.pad(changes > 0.3, [(0, 0), (WIDEST, WIDEST)])
    beside = np.asarray(sliding_window_view(busy, WIDEST, axis=1).any(axis=2))
    is_rare = ndimage.correlate1d(still.astype(np.uint8), np.ones(SURROUNDINGS)) <= 2 * WIDEST
    return np.asarray(still & beside[:, : -WIDEST - 1] & beside[:, WIDEST + 1 :] & is_rare)


def _medians(bands: np.ndarray) -> np.ndarray:
    return known_quantile(np.ascontiguousarray(bands.transpose(0, 2, 1)), 0.5)


def _lines(steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By band and column: the height of an abrupt line that it is part of, and the usual step nearby.

    A line of the picture has sides that the lens has softened.
    """
    steps = steps - running_median(steps, WIDEST + 1)
    usual = running_median(np.abs(steps), 3 * WIDEST)
    unusual = np.abs(steps) - usual
    heights = np.zeros((len(steps), steps.shape[1] + 1), np.float32)
    for width in range(1, WIDEST + 1):
        up, *inner, down = np.moveaxis(sliding_window_view(steps[:, 1:-1], width + 1, axis=1), 2, 0)
        outside = np.maximum(unusual[:, : -width - 2], unusual[:, width + 2 :])
        height = np.minimum(np.abs(up), np.abs(down))
        is_line = (up * down < 0) & (height > ABRUPT * outside)
        for step in inner:
            is_line &= np.abs(step) < height
        for first in range(2, 2 + width):
            own = heights[:, first : first + height.shape[1]]
            np.maximum(own, height, out=own, where=is_line)
    return heights, np.pad(usual, [(0, 0), (0, 1)], "edge")


@dataclass(frozen=True)
class Faults:
    """Flags by column."""

    stuck: np.ndarray  # it never changes, though its neighbours on both sides do
    lone: np.ndarray  # it stands out nearly all the way, while a picture passes behind it
    faint: np.ndarray  # the same on a blank ground, where only its faintness tells it from a rule
    ruled: np.ndarray
    suspect: np.ndarray  # a picture passes behind it, and it stands out for a good part of the way

    @property
    def lines(self) -> int:
        return int((self.stuck | self.lone | self.faint | self.ruled).sum())

    @staticmethod
    def of(tallies: np.ndarray) -> "Faults":
        standing, strong, passing, still, still_amid = tallies[1:] / np.maximum(tallies[0], 1)
        judged = tallies[0] >= FEWEST_BANDS
        judged[:FRAME] = judged[-FRAME:] = False
        stuck = judged & (still > 0.98) & (still_amid > 0.5)
        line = judged & ~stuck & (standing >= MOSTLY)
        is_blank = passing < 0.55  # paper with shaded rows has one of its two tones half the way
        ruled = line & is_blank & (strong >= 0.5)
        if ruled.sum() >= (line & ~is_blank).sum() / 2 > 0:  # among so many rules, all lines are rules
            ruled = line
        suspect = judged & ~is_blank & ~ruled & (standing >= MOSTLY / 2)
        return Faults(stuck, line & suspect, line & is_blank & ~ruled, ruled, suspect)


def lines_on_average(steps: np.ndarray, trust: np.ndarray, faults: Faults) -> np.ndarray:
    """Flags for lines that only a whole plane's mean steps lift out of the noise, or out of other stripes."""
    if len(steps) <= 4 * WIDEST:
        return np.zeros(len(steps) + 1, bool)
    (height,), (usual,) = _lines(steps[None])
    bumps = steps - running_median(steps, WIDEST + 1)
    errors = 1 / np.sqrt(np.fmax(trust, 1e-12))
    spread = deviation(bumps[errors <= np.median(errors)])  # where errors do not add to it
    is_rare = height > RARE * np.fmax(spread, np.r_[np.inf, errors])
    return np.asarray(is_rare & (height > STANDING_OUT * usual) & ((height < INK / 2) | faults.suspect))


def bridged(plane: np.ndarray, lost: np.ndarray) -> np.ndarray:
    """With the flagged columns interpolated, where sound ones are within WIDEST on both sides."""
    if not lost.any():
        return plane
    out = plane.copy()
    sound = np.flatnonzero(~lost)
    for column in np.flatnonzero(lost):
        after = np.searchsorted(sound, column)
        if 0 < after < len(sound) and sound[after] - sound[after - 1] <= WIDEST + 1:
            left, right = sound[after - 1 : after + 1]
            share = float((column - left) / (right - left))
            between = (1 - share) * plane[:, left] + share * plane[:, right]
            np.copyto(out[:, column], between, where=~np.isnan(between + plane[:, column]))
    return out
