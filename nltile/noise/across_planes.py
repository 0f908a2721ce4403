"""What a stack's third axis tells of its noise: how much is new in each plane, and how it carries on."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from nltile.noise.blocks import flattest
from nltile.noise.places import FEWEST, SIDE
from nltile.noise.spectrum import GRID, LEAST_POWER

FAR = 4  # planes; what is still shared at this distance is picture
RADIUS = 2 * FAR  # of the filters
FLATTEST = 0.4  # share of the blocks
# Picture has twice the power or more in the band below the finest, so their difference bounds it there.
PICTURE = 1.0
LEAST_SHARED = 0.1  # a weaker correlation costs less than whitening it would


class Across(NamedTuple):
    fresh: float  # the share of a plane's noise variance that distant planes do not have
    shared: list[float]  # of that, the correlation with the planes 1, 2, … further on; empty if there is none


def measure_across(slabs: list[np.ndarray]) -> Across:
    """From (z, y, x) slabs of one shape, in whose planes the noise is even and white. NaN is left out."""
    blocks = np.concatenate(list(map(_coefficients, slabs)))
    order = np.add.outer(np.arange(SIDE), np.arange(SIDE)).ravel()
    finest, fine, coarse = order > SIDE, (order > SIDE // 2) & (order <= SIDE), order <= SIDE // 2
    coarse[0] = False
    blocks = blocks[np.square(blocks[..., finest]).sum(axis=2).min(axis=1) > 0]  # no plane is blank or NaN
    if len(blocks) < FEWEST or blocks.shape[1] <= FAR:
        return Across(1.0, [])
    blocks = blocks[flattest(np.square(blocks[..., coarse]).mean(axis=(1, 2)), FLATTEST)]
    own, below = (_variogram(blocks[..., band]) for band in (finest, fine))
    noise = np.maximum(own - PICTURE * np.maximum(below - own, 0), own / 2)
    shared = np.minimum.accumulate(np.maximum(1 - noise[:-1] / max(noise[-1], 1e-30), 0))
    total = float(np.square(blocks[..., finest]).mean())
    if shared[0] < LEAST_SHARED:
        return Across(min(float(own[0]) / total, 1), [])
    return Across(min(float(own[-1]) / total, 1), [round(float(share), 3) for share in shared])


def filters(shared: list[float]) -> tuple[np.ndarray, np.ndarray]:
    """Taps along z that make such noise white, and those that undo them."""
    if not shared:
        return np.ones(1), np.ones(1)
    whiten = _taps(np.hypot(density(shared, fft.rfftfreq(GRID)), LEAST_POWER) ** -0.5)
    response = fft.rfft(np.roll(np.pad(whiten, (0, GRID - len(whiten))), -RADIUS)).real
    return whiten, _taps(1 / response)


def density(shared: list[float], frequencies: np.ndarray) -> np.ndarray:
    """The power over σ² at these frequencies along z, in cycles per plane."""
    waves = np.cos(2 * np.pi * np.outer(frequencies, np.arange(1, len(shared) + 1)))
    return np.maximum(1 + 2 * waves @ np.array(shared, float), 0)


def _taps(response: np.ndarray) -> np.ndarray:
    taps = np.roll(fft.irfft(response), RADIUS)[: 2 * RADIUS + 1]
    return taps + (response[0] - taps.sum()) / len(taps)


def _coefficients(slab: np.ndarray) -> np.ndarray:
    """(block, z, coefficient), in the DCT of each plane."""
    depth, rows, columns = len(slab), slab.shape[1] // SIDE, slab.shape[2] // SIDE
    blocks = slab[:, : rows * SIDE, : columns * SIDE].reshape(depth, rows, SIDE, columns, SIDE)
    blocks = blocks.transpose(1, 3, 0, 2, 4).reshape(rows * columns, depth, SIDE, SIDE)
    return fft.dctn(blocks, axes=(2, 3), norm="ortho").reshape(rows * columns, depth, SIDE**2)


def _variogram(series: np.ndarray) -> np.ndarray:
    """Half the mean squared difference between planes 1 to FAR apart."""
    return np.array([np.square(series[:, n:] - series[:, :-n]).mean() / 2 for n in range(1, FAR + 1)])
