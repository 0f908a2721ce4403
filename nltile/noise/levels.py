"""How much of what the flat places of an image hold is taken for noise.

Grain and photons are even, and what no place is without is all of them. A camera's processing makes its
noise uneven: it is smoothed and compressed away in flat places, and left near edges. That looks like
texture, so more is taken only where a mistake would be faint.
"""

from dataclasses import replace

import numpy as np

from nltile.noise.flat_spectrum import Measured, ring_means
from nltile.noise.model import NoiseModel
from nltile.noise.spectrum import CELL_SHARES, Colour, Spectrum

LEAST_TRUST = 0.01  # keeps σ above zero
# Fitted by benchmarks/fit/noise.py.
WHITE = 2.5  # a spectrum whose rings differ by less is white noise, and a little of the picture
FAINT = 0.028  # σ as a share of the range
EVEN = 1.25  # real noise may grow this much from the flattest places to usual ones
DOUBT = 1.2  # the power by which a faint noise is distrusted for growing more; it rises with the variance
MOST_DOUBT = 4.0
COLOURFUL = 0.3  # the last component's coarse power over the first's, at which there is no doubt
SHARP, SOFT = 3.3, 5.0  # processed noise falls by this much in the last octave; a sharp picture by that
BLURRED = 8.0  # and by at most this much in the octave before; a blurred picture by more
UNEVEN = 4.0  # processed noise may grow this much
UNDERSTATED = 2.0  # its variance over that in a usual flat place
ERASED = 0.5  # the white part that flat places have lost, over their power in the last octave but one
MINOR = 2.0  # on what a usual flat place holds of a later component
ALIKE = 0.85  # at most this times the first component's
LOUD = 2.5  # the power by which it is distrusted for being more than faint
STEEPEST = 60.0  # in a blurred image, the noise at any frequency over that at the highest


def is_white(power: np.ndarray) -> bool:
    rings = ring_means(power)
    return bool(rings.max() < WHITE * rings.min())


def noise_powers(components: list[Measured], span: float) -> list[np.ndarray]:
    """Of a family whose values have this range. The first component, with most of the picture, decides."""
    first = components[0]
    sure = [measure.sure for measure in components]
    doubt = min(DOUBT * (_deviation(sure) / span / FAINT) ** 2, MOST_DOUBT)
    if (
        len(components) > 2
    ):  # the last component has next to no picture, so what it holds vouches for the first
        colourful = ring_means(components[-1].usual)[1] / ring_means(first.sure)[1]
        doubt *= max(1 - colourful / COLOURFUL, 0)
    trust = min(EVEN / first.growth, 1) ** doubt
    white_trust = max(min(EVEN / first.finest_growth, 1) ** doubt, trust, LEAST_TRUST)
    whites = [np.minimum(power, ring_means(power)[-1]) for power in sure]
    sure = [white_trust * white + trust * (power - white) for power, white in zip(sure, whites, strict=True)]
    sure = [np.maximum(power, measure.white) for power, measure in zip(sure, components, strict=True)]
    usual = [UNDERSTATED * (m.usual + ERASED * ring_means(m.usual)[-2]) for m in components]
    *_, middle, fine, finest = ring_means(first.usual)
    share = float(np.interp(fine / finest, [SHARP, SOFT], [0, 1])) * min(BLURRED * fine / middle, 1) ** 2
    share *= float(np.interp(first.growth, [1, EVEN], [0, 1])) * min(UNEVEN / first.growth, 1)
    share *= min(FAINT * span / _deviation(usual), 1) ** LOUD
    powers = [np.maximum(least, share * most) for least, most in zip(sure, usual, strict=True)]
    # Noise of the channels' own is as loud in every component, so up to the first's it is no surprise.
    for n, measure in enumerate(components[1:], 1):
        powers[n] = np.maximum(powers[n], np.minimum(MINOR * measure.usual, ALIKE * powers[0]))
    return powers


def behind_blur(noise: NoiseModel) -> NoiseModel:
    """Blurred texture cannot be told from coarse grain, and deblurring hardly amplifies either: both stay."""

    def limited(spectrum: Colour) -> Colour:
        if spectrum.white or not isinstance(spectrum, Spectrum):
            return spectrum
        return Spectrum.of(np.minimum(spectrum.power, STEEPEST * ring_means(spectrum.power)[-1]))

    return replace(noise, spectra=list(map(limited, noise.spectra))).normalised()


def _deviation(powers: list[np.ndarray]) -> float:
    return float(np.mean([(power * CELL_SHARES).sum() for power in powers])) ** 0.5
