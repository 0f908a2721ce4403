"""An offset and a gain for each whole column: measured = picture + offset + gain × picture.

Parts of a plane give `sums`, which add up over its height. The total gives the `profile`.
"""

import numpy as np

from nltile.stripes.bands import deviation, known_quantile, known_range, running_median
from nltile.stripes.chain import Chain, precision
from nltile.stripes.faults import INK, TALLIES, WIDEST, Faults, bridged, lines_on_average, tallies
from nltile.stripes.outliers import plausible, share_of_stripe, slope_of_picture
from nltile.stripes.steps import TINY, Steps

NORMAL_SUMS = 5
SUMS = NORMAL_SUMS + TALLIES
PROFILES = 3  # offset, gain, and 1 where a column is lost
PASSES = 3
ORDER = 8  # of the prior, enough for the peaks of a periodic pattern
LARGEST_GAIN = 0.3  # as a σ, for the first prior
LEAST_RESPONSE = 0.2  # 1 + gain; a column that responds less is lost
LEAST_TRUST = 0.25  # of its neighbours'; so is a lone one that its offset and gain explain no better
# Fitted by benchmarks/fit/stripes.py.
GENEROSITY = 10.0  # times the spectrum found, for the next prior; a fit falls short of the truth


def sums(plane: np.ndarray, ink: float = INK) -> np.ndarray:
    """(SUMS, column): the normal equations of the step to the next column, then the tallies of faults.

    A few passes on this part alone find the rows in which the picture is flat.
    """
    counts = tallies(plane, ink)
    out = np.concatenate([np.zeros((NORMAL_SUMS, plane.shape[1])), counts])
    if plane.shape[1] < 3:
        return out
    steps = Steps.of(bridged(plane, Faults.of(counts).stuck))
    fitted = known_quantile(np.where(steps.known, steps.mean, np.nan).T, 0.5)
    size = deviation(fitted)
    fitted = np.nan_to_num(fitted)
    between = _between(steps.level)
    for number in range(PASSES):
        if number:
            offset, gain, _ = profile(out).astype(np.float32)
            between = _between((steps.level - offset) / (1 + gain))
            fitted = np.diff(offset) + np.diff(gain) * between
        weights = steps.weights(fitted, size, number)
        by_level = weights * between
        terms = weights, by_level, by_level * between, weights * steps.mean, by_level * steps.mean
        out[:NORMAL_SUMS, :-1] = [term.sum(axis=0, dtype=np.float64) for term in terms]
    return out


def profile(sums: np.ndarray, strength: float = 1.0) -> np.ndarray:
    """(PROFILES, column). `strength` scales the σ that the stripes are expected to have."""
    trust, by_level, by_square, pull, pull_by_level = sums[:NORMAL_SUMS, :-1].astype(np.float64)
    if not trust.any() or not strength:
        return np.zeros((PROFILES, sums.shape[1]))
    # Gains pivot on the mean level, where they are least bound up with the offsets.
    pivot = by_level.sum() / trust.sum()
    by_square = np.maximum(by_square - 2 * pivot * by_level + pivot**2 * trust, 0) + 1e-6 * by_square
    by_level = by_level - pivot * trust
    right = np.array([pull, pull_by_level - pivot * pull])
    normal = np.array([[trust, by_square], [by_level, 0 * trust]])
    with np.errstate(invalid="ignore", divide="ignore"):
        steps = pull / trust
        trust_in_gain = by_square - by_level**2 / trust
        steps_in_gain = (right[1] - by_level * steps) / trust_in_gain
    faults = Faults.of(sums[NORMAL_SUMS:])
    evident = faults.lone | faults.faint
    free = evident | lines_on_average(steps, trust, faults)
    free |= lines_on_average(steps_in_gain, trust_in_gain, faults)
    without_lines = np.where(free[:-1] | free[1:], running_median(steps, WIDEST + 1), steps)
    right -= normal[:, 0] * slope_of_picture(without_lines, strength)
    offset, gain = _most_probable(normal, right, free, strength)
    unexplained = np.maximum(trust[:-1], trust[1:]) < LEAST_TRUST * running_median(trust, 8)[1:]
    lost = faults.stuck | (evident & np.pad(unexplained, 1)) | (free & (1 + gain < LEAST_RESPONSE))
    gain = np.maximum(gain, LEAST_RESPONSE - 1)
    return np.array([offset - pivot * gain, gain, lost])


def levelled(plane: np.ndarray, profile: np.ndarray) -> np.ndarray:
    offset, gain, lost = profile.astype(np.float32)
    return bridged((plane - offset) / (1 + gain), lost > 0)


def evened(plane: np.ndarray, ink: float = INK) -> np.ndarray:
    """All steps at once, for a whole plane in any units. For `ink`, see `faults.INK`."""
    low, high = known_range(plane)
    if not high > low:
        return plane
    working = ((plane - (low + high) / 2) / (high - low)).astype(np.float32)
    change = levelled(working, profile(sums(working, ink))) - working
    return plane + change.astype(plane.dtype) * (high - low)


def _most_probable(normal: np.ndarray, right: np.ndarray, free: np.ndarray, strength: float) -> np.ndarray:
    """Offsets and gains. Their prior is white at first, and then follows the spectrum of what was found."""
    with np.errstate(invalid="ignore", divide="ignore"):
        steps = right / normal[0]
    sizes = np.array([deviation(steps[0]), min(deviation(steps[1]), LARGEST_GAIN)]) + TINY**0.5
    counted = np.where(free[:-1] | free[1:], 1, share_of_stripe(np.nan_to_num(steps[0]), sizes[0], strength))
    priors = [np.full((1, len(free)), size**-2) for size in sizes]
    for scale in (GENEROSITY, strength**2, None):
        found = _chain(priors, free).most_probable(normal * counted, right * counted)
        usual = [plausible(row, strength) for row in np.where(free, 0, found)]
        if scale:
            priors = [precision(row[None], ORDER, scale) for row in usual]
    return np.where(free, found, usual)


def _between(level: np.ndarray) -> np.ndarray:
    """Of both columns alike, so that neither one's noise passes for a gain."""
    return np.nan_to_num(level[:, :-1] + level[:, 1:]) / 2


def _chain(priors: list[np.ndarray], free: np.ndarray) -> Chain:
    """The offsets' and the gains' priors in turn. A free column is tied to no other, and may be anything."""
    chain = Chain(len(free), 2, ORDER)
    for kind, diagonals in enumerate(priors):
        for lag, diagonal in enumerate(diagonals):
            chain.prior[:, kind, 2 * lag] = np.where(free | np.roll(free, -lag), 0, diagonal)
    chain.prior[free, :, 0] = 1
    return chain
