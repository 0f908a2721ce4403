"""The gains of a mosaic's colours.

Demosaicing borrows one colour's detail for another, so the right gains are those that make the finest detail
equally strong in all. Means would not do: they follow the black level, and the colour of the scene.
"""

import numpy as np

from nltile.operators.bayer import colours_of

# Fitted by benchmarks/fit/tasks.py, group "balance".
BLOCK = 4  # cells: enough that all positions see the same detail, so few that hot pixels spoil little
LEAST = 1 / 16  # of the largest gain; a bound, since an empty colour's cannot be divided by


def colour_gains(windows: list[np.ndarray], pattern: str) -> list[float]:
    """Red, green and blue, from (y, x) windows that start on a cell, with NaN for missing pixels.

    Noise counts as detail. So the gains approach one where it drowns the picture, and never raise a weak
    colour's noise above the others' detail.
    """
    powers = np.concatenate([_powers(window) for window in windows], axis=1)
    powers = powers[:, powers.sum(axis=0) > 0]
    shares = powers / powers.sum(axis=0)
    # A block counts by the amplitude and the share of its second strongest position, since a hot or dead
    # pixel raises only one.
    weights = np.sqrt(np.sort(powers, axis=0)[-2]) * np.sort(shares, axis=0)[-2]
    by_position = (shares * weights).sum(axis=1)
    if not by_position.any():
        return [1.0, 1.0, 1.0]
    # Relative to the survey's detail, which pools the positions that have any.
    by_position /= by_position[by_position > 0].mean()
    colours = colours_of(pattern)
    gains = np.sqrt(np.bincount(colours, by_position) / np.bincount(colours))
    return np.maximum(gains, LEAST * gains.max()).tolist()


def _powers(window: np.ndarray) -> np.ndarray:
    """(position in the cell, block): the power of the mixed difference, which shading and ramps lack."""
    steps = window[2:, 2:] - window[2:, :-2] - window[:-2, 2:] + window[:-2, :-2]
    rows, columns = (size // (2 * BLOCK) for size in steps.shape)
    squares = np.fmax(np.square(steps[: rows * 2 * BLOCK, : columns * 2 * BLOCK]), 0)  # NaN counts as none
    sums = squares.reshape(rows, BLOCK, 2, columns, BLOCK, 2).sum(axis=(1, 4))
    return sums.transpose(1, 3, 0, 2).reshape(4, rows * columns)
