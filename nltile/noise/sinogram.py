"""The noise of a sinogram, from how far its projections contradict each other.

A textured object leaves no flat block in a sinogram, and with few angles neighbouring rows are unrelated.
But a projection's moment of order k is a trigonometric polynomial of degree k in the angle (Helgason, 1965;
Ludwig, 1966). What departs from that is noise, or light that the detector missed; so this is an upper bound.
"""

import numpy as np

ORDERS = 12  # at most; higher moments feel the sampling of the detector
FEWEST = 40  # degrees of freedom
NORMAL_MAD = 0.6745
LONG = 0.9  # the quantile of the rays; a speck of metal must not decide


def inconsistency(sinogram: np.ndarray, degrees: np.ndarray) -> float:
    """The σ of white noise that would explain it in this (angle, detector) image, or infinity."""
    whole = np.isfinite(sinogram).all(axis=1)
    angles = np.radians(degrees[whole])
    orders = min(len(angles) // 4, sinogram.shape[1] // 4, ORDERS)
    polynomials = np.polynomial.legendre.legvander(np.linspace(-1, 1, sinogram.shape[1]), orders)
    moments = np.einsum("ad,dk->ka", sinogram[whole], np.linalg.qr(polynomials)[0])
    if sum(len(angles) - 2 * order - 1 for order in range(len(moments))) < FEWEST:
        return np.inf
    departures = []
    for order, moment in enumerate(moments):
        phases = np.outer(angles, np.arange(order + 1))
        waves = np.hstack([np.cos(phases), np.sin(phases[:, 1:])])
        fitted, _, rank, _ = np.linalg.lstsq(waves, moment, rcond=1e-9)
        departures.append((moment - waves @ fitted) / np.sqrt(1 - rank / len(angles)))
    return float(np.median(np.abs(departures)) / NORMAL_MAD)


def evened_photons(lines: np.ndarray) -> np.ndarray:
    """Line integrals from counted photons, transformed to have the open beam's noise everywhere."""
    return 2 * np.exp(-lines / 2)


def growth(lines: np.ndarray) -> tuple[float, float]:
    """How many times noisier than the open beam such integrals are: on the whole, and the long ones.

    The variance is inverse to the transmission. One σ must cover the object's middle, which long rays cross.
    """
    lengths = np.maximum(lines[np.isfinite(lines)], 0)
    if not lengths.any():
        return 1.0, 1.0
    long = np.quantile(lengths, LONG, weights=lengths, method="inverted_cdf")  # so that air does not count
    return float(np.exp(np.minimum(lengths, long)).mean() ** 0.5), float(np.exp(long / 2))
