"""Noise that neighbouring pixels share, as demosaicing, resampling and JPEG leave it."""

import itertools
from dataclasses import dataclass
from functools import cache
from statistics import NormalDist

import numpy as np

from nltile.noise.blocks import AMPLE, SIDE, Blocks, dct, flat, flattest

# The shapes of noise that are tried.
WIDTHS = (0.05, 0.4, 0.55, 0.7, 0.85, 1.0, 1.2, 1.5, 1.9)
SHARES = (0.0, 0.2, 0.4, 0.55, 0.7, 0.8, 0.88, 0.94, 0.97, 0.99)
RADIUS = 7  # of the whitening filter
GRID = 64
SHADING = 0.1  # frequencies up to this, a block's mean and its two slopes, hold shading

# Fitted by benchmarks/fit/noise.py.
WEAKEST = 0.12  # correlation between neighbours below which noise counts as white
LEAST_SHARE = 0.4  # a fainter excess at low frequencies is what an image's own texture looks like
LEAST_WIDE_SHARE = 0.75  # the same, for an excess that is wider than WIDE
WIDE = 1.0  # pixels
MOST_UNEVEN = 1.5  # beyond this, a coloured spectrum is taken for texture
QUIETEST, QUIET = 0.02, 0.25  # the quantiles of the blocks' energy that unevenness compares
IMAGE_VARIANCE = 0.2  # over the noise's; without it the image would dominate where there is hardly any noise
VERY_FLAT, FAIRLY_FLAT = 0.05, 0.3  # the shares of the blocks whose spectra are compared
LEAST_WHITE = 0.05  # where there is almost no noise, sharpening further would only bring up rounding


@dataclass(frozen=True)
class Correlation:
    """Noise of deviation `sigma`. A share of its variance is blurred by a Gaussian, and the rest is white."""

    sigma: float = 1.0
    share: float = 0.0
    width_y: float = 0.0
    width_x: float = 0.0

    @property
    def neighbours(self) -> tuple[float, float]:
        """The correlation between adjacent pixels, along y and along x."""
        return self.share * float(_decay(1, self.width_y)), self.share * float(_decay(1, self.width_x))

    def variances(self) -> np.ndarray:
        """Of a block's coefficients, over that of its pixels."""
        return _variances(self.share, self.width_y, self.width_x)

    def power(self, band: tuple[float, float]) -> float:
        """Their mean in a band of frequencies."""
        return float(Blocks(np.zeros(1), self.variances()[None]).band(*band)[0])

    def filters(self) -> tuple[np.ndarray, np.ndarray]:
        """A filter that leaves this noise white with unit variance, and its inverse."""
        lags = np.abs(np.fft.fftfreq(GRID) * GRID)
        down, across = (np.fft.fft(_decay(lags, width)).real for width in (self.width_y, self.width_x))
        spectrum = np.maximum(1 - self.share, LEAST_WHITE) + self.share * np.outer(down, across)
        whiten = _cut(spectrum**-0.5 / self.sigma)
        placed = np.roll(np.pad(whiten, (0, GRID - len(whiten))), -RADIUS, axis=(0, 1))
        return whiten, _cut(1 / np.fft.fft2(placed).real)


def _decay(lags: float | np.ndarray, width: float) -> np.ndarray:
    return np.exp(-np.square(lags) / (4 * max(width, 1e-3) ** 2))


def _cut(response: np.ndarray) -> np.ndarray:
    taps = np.roll(np.fft.ifft2(response).real, RADIUS, axis=(0, 1))[: 2 * RADIUS + 1, : 2 * RADIUS + 1]
    return taps + (response[0, 0] - taps.sum()) / taps.size


@cache
def _candidates() -> tuple[list[tuple[float, float, float]], np.ndarray]:
    """Each shape of noise, and the log of the variance that it gives each coefficient of a block."""
    shapes = [(0.0, 0.0, 0.0), *itertools.product(SHARES[1:], WIDTHS, WIDTHS)]
    return shapes, np.log([_variances(*shape) for shape in shapes])


def _variances(share: float, width_y: float, width_x: float) -> np.ndarray:
    return 1 - share + share * np.outer(_along(width_y), _along(width_x))


@cache
def _along(width: float) -> np.ndarray:
    lags = np.subtract.outer(np.arange(SIDE), np.arange(SIDE))
    return np.diag(dct(SIDE) @ _decay(lags, width) @ dct(SIDE).T)


def fit_correlation(blocks: Blocks) -> Correlation:
    """From the blocks of an image whose noise has a constant variance."""
    if not len(blocks.means):
        return Correlation(0.0)
    rough = blocks.band(0, 0.5)
    white = Correlation(float(np.sqrt(blocks.band(0.5, 1)[flat(rough)].mean())))
    if blocks.energies.shape[1:] != (SIDE, SIDE) or len(rough) < AMPLE or not white.sigma:
        return white
    spectrum = _noise_spectrum(blocks)
    shapes, logs = _candidates()
    used = blocks.frequency > SHADING
    errors = np.log(spectrum[used]) - logs[:, used]
    # Low frequencies are few but matter most, so each octave counts alike.
    weights = 1 / blocks.frequency[used]
    levels = (errors * weights).sum(axis=1) / weights.sum()
    best = int(np.argmin(((errors - levels[:, None]) ** 2 * weights).sum(axis=1)))
    found = Correlation(float(np.exp(levels[best] / 2)), *shapes[best])
    faint = found.share < (LEAST_WIDE_SHARE if max(found.width_y, found.width_x) > WIDE else LEAST_SHARE)
    if faint or max(found.neighbours) < WEAKEST or unevenness(blocks, found) > MOST_UNEVEN:
        return white
    return found


def unevenness(blocks: Blocks, noise: Correlation) -> float:
    """How much quieter the quietest blocks are than fairly quiet ones, over what pure noise would give."""
    used = blocks.frequency > SHADING
    variances = noise.variances()[used]
    weights = 1 / (variances + IMAGE_VARIANCE)
    quietest, quiet = np.quantile((blocks.energies[:, used] * weights).sum(axis=1), [QUIETEST, QUIET])
    shares = variances * weights
    spread = 2 / 9 * (shares**2).sum() / shares.sum() ** 2  # Wilson and Hilferty's approximation of χ²
    roots = NormalDist(1 - spread, spread**0.5)
    expected = (roots.inv_cdf(QUIET) / roots.inv_cdf(QUIETEST)) ** 3
    return float(quiet / max(quietest, 1e-30 * quiet, 1e-300) / expected)


def _noise_spectrum(blocks: Blocks) -> np.ndarray:
    """Each coefficient's variance in the blocks that the other coefficients show to be flat.

    Noise is the same in the flattest blocks and in fairly flat ones, while what is left of the image grows.
    So the difference between the two tells how much of the image is left in the first.
    """
    low = (blocks.frequency > 0) & (blocks.frequency <= 0.5)
    usual = blocks.energies[flattest(blocks.band(0, 0.5), FAIRLY_FLAT)].mean(axis=0)
    scores = blocks.energies / usual.clip(1e-30)
    total = scores[:, low].sum(axis=1)
    spectra = np.empty((2, SIDE, SIDE))
    for n, share in enumerate((VERY_FLAT, FAIRLY_FLAT)):
        spectra[n] = blocks.energies[flattest(total, share)].mean(axis=0)
        for u, v in np.argwhere(low):
            spectra[n, u, v] = blocks.energies[flattest(total - scores[:, u, v], share), u, v].mean()
    spectra = np.maximum(spectra, 1e-6 * spectra.max())
    growth = np.log(spectra[1] / spectra[0])
    return spectra[0] * np.exp(-np.maximum(growth - growth[~low].mean(), 0))
