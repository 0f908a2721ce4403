"""A quick test for salt and pepper."""

import numpy as np

FEW_SPECKS = 0.005  # of the pixels; it decides only whether a hint is printed
SPECKLESS = 0.05  # a σ under this share of the range makes none, since a speck stands out by a quarter


def speck_share(windows: list[np.ndarray], low: float, high: float) -> float:
    """The share of pixels at an end of the range that are far from all four neighbours."""
    specks = pixels = 0
    for window in windows:
        centre = window[:, 1:-1, 1:-1]
        speck = (centre == low) | (centre == high)
        for other in (window[:, :-2, 1:-1], window[:, 2:, 1:-1], window[:, 1:-1, :-2], window[:, 1:-1, 2:]):
            speck &= np.abs(centre - other) > (high - low) / 4
        specks += int(speck.sum())
        pixels += speck.size
    return specks / max(pixels, 1)
