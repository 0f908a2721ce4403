"""Streaks that fade: each column's offset runs in straight lines between knots along it."""

import numpy as np
from scipy import ndimage

from nltile.stripes.bands import deviation
from nltile.stripes.chain import Chain, autoregressive, precision
from nltile.stripes.outliers import plausible, share_of_stripe
from nltile.stripes.steps import ROWS, TINY, Steps

PASSES = 2
ORDER = 2  # of the prior across the streaks
# Fitted by benchmarks/fit/stripes.py.
WIDEST = 1.2  # in spacings, as a Gaussian's σ
PERSISTENCE = 0.8  # a streak's correlation from one knot to the next
GENEROSITY = 2.3  # times the spectrum found, for the next prior; a fit falls short of the truth


def streaks(plane: np.ndarray, spacing: int, strength: float = 1.0) -> np.ndarray:
    """What to take off a plane. `spacing` is the rows between knots, a multiple of a band's."""
    steps = Steps.of(plane)
    knots = Knots(len(steps.mean), spacing // ROWS)
    weights = steps.weights(np.zeros(()), deviation(steps.mean[steps.known]), 0)
    with np.errstate(invalid="ignore"):
        at_knots = knots.gathered(weights * steps.mean) / knots.gathered(weights)
    size = deviation(at_knots) + TINY**0.5
    at_knots = np.nan_to_num(at_knots)
    across = autoregressive(np.array([1, -0.5]) / size, plane.shape[1])
    along = autoregressive(np.array([1, -PERSISTENCE]) / np.sqrt(1 - PERSISTENCE**2), len(at_knots))
    is_streak = share_of_stripe(steps.mean, size, strength)
    for number in range(PASSES):
        weights = steps.weights(knots.spread(at_knots), size, number) * is_streak
        right = knots.gathered(weights * steps.mean)
        found = plausible(_chain(across, along).most_probable(knots.normal(weights), right), strength)
        at_knots = np.diff(found)
        if number < PASSES - 1:
            across = precision(found, ORDER, GENEROSITY * strength**2)
    # A shape that is about as wide as it is long is no streak.
    found = found - ndimage.gaussian_filter1d(found, WIDEST * strength * spacing)
    return Knots(len(plane), spacing).spread(found)


class Knots:
    """Linear interpolation to some rows, from knots on the border of every `spacing` of them."""

    def __init__(self, rows: int, spacing: int) -> None:
        self.rows = rows
        self.after = ((np.arange(spacing, dtype=np.float32) + 0.5) / spacing)[:, None]
        self.before = 1 - self.after

    def spread(self, values: np.ndarray) -> np.ndarray:
        values = values.astype(np.float32)[:, None]
        rows = values[:-1] * self.before + values[1:] * self.after
        return rows.reshape(-1, values.shape[2])[: self.rows]

    def gathered(self, rows: np.ndarray) -> np.ndarray:
        """The adjoint of `spread`."""
        return self._sums(rows, self.before, self.after)

    def normal(self, weights: np.ndarray) -> np.ndarray:
        """The two diagonals of gathered(weights × spread), for each column."""
        own = self._sums(weights, self.before**2, self.after**2)
        return np.array([own, self._sums(weights, self.before * self.after, None)])

    def _sums(self, rows: np.ndarray, before: np.ndarray, after: np.ndarray | None) -> np.ndarray:
        if short := -len(rows) % len(before):
            rows = np.pad(rows, [(0, short), (0, 0)])
        spans = rows.reshape(-1, len(before), rows.shape[1])
        sums = np.zeros((len(spans) + 1, rows.shape[1]), np.float32)
        sums[:-1] = np.einsum("srx,r->sx", spans, before[:, 0])
        if after is not None:
            sums[1:] += np.einsum("srx,r->sx", spans, after[:, 0])
        return sums


def _chain(across: np.ndarray, along: np.ndarray) -> Chain:
    """Its prior is the Kronecker product of the two."""
    count = along.shape[1]
    chain = Chain(across.shape[1], count, len(across) - 1)
    for lag, diagonal in enumerate(across[:, :, None]):
        chain.prior[:, :, lag * count] = diagonal * along[0]
        chain.prior[:, :, lag * count + 1] += diagonal * along[1]
        if lag:
            chain.prior[:, 1:, lag * count - 1] += diagonal * along[1, :-1]
    return chain
