"""A lattice is as even as noise, and in a block as broad. A long transform shows it to be a few peaks."""

import numpy as np
from scipy import fft

from nltile.noise.blocks import CELL_EDGES
from nltile.noise.places import SIDE, WIDE

LONG = 128  # the side of that transform
SHORTEST = 64
MOST_PIECES = 12
BLANK = 0.25  # share of a piece's pixels that equal their neighbour, beyond which it understates the noise
QUANTILE = 0.25  # of a cell's frequencies; peaks cover fewer than the rest
# Fitted by benchmarks/fit/noise.py.
SLACK = 3.0  # the power of grain falls within a cell, which lowers that quantile


def between_peaks(stack: np.ndarray) -> np.ndarray:
    """The most power that noise can have in each cell, in (window, y, x) values."""
    side = LONG if min(stack.shape[1:]) >= LONG else SHORTEST
    rows, columns = (size // side for size in stack.shape[1:])
    pieces = stack[:, : rows * side, : columns * side].reshape(len(stack), rows, side, columns, side)
    pieces = pieces.swapaxes(2, 3).reshape(-1, side, side)
    blank = (pieces[..., 1:] == pieces[..., :-1]).mean(axis=(1, 2)) > BLANK
    pieces = pieces[~blank & np.isfinite(pieces).all(axis=(1, 2))]
    if not len(pieces):
        return np.full((SIDE, SIDE), np.inf)
    pieces = pieces[:: -(-len(pieces) // MOST_PIECES)]
    taper = np.outer(np.hanning(side), np.hanning(side))
    centred = pieces - pieces.mean(axis=(1, 2), keepdims=True)
    power = np.abs(fft.rfft2(centred * taper)) ** 2 / np.square(taper).sum()
    down, across = (
        np.digitize(2 * WIDE * np.abs(f(side)) + 0.5, CELL_EDGES[1:-1]) for f in (fft.fftfreq, fft.rfftfreq)
    )
    most = np.empty((SIDE, SIDE))
    for u, v in np.ndindex(most.shape):
        cell = np.sort(power[:, down == u][..., across == v].reshape(len(power), -1), axis=1)
        most[u, v] = cell[:, int(QUANTILE * cell.shape[1])].max()
    return SLACK * most / -np.log(1 - QUANTILE)
