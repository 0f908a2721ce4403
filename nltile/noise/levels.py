"""How much of what the flat places of an image hold is taken for noise.

Grain and photons are even, and what no place is without is all of them. A camera's processing makes its
noise uneven: it is smoothed and compressed away in flat places, and left near edges. That looks like
texture, so more is taken only where a mistake would be faint.
"""

from dataclasses import replace

import numpy as np

from nltile.noise.flat_spectrum import Measured, ring_means, tilt
from nltile.noise.model import NoiseModel
from nltile.noise.spectrum import CELL_SHARES, Colour, Spectrum

LEAST_TRUST = 0.01  # keeps σ above zero
# Fitted by benchmarks/fit/noise.py.
WHITE = 2.5  # a spectrum whose rings differ by less is white noise, and a little of the picture
FAINT = 0.032  # σ as a share of the range
EVEN = 1.25  # real noise may grow this much from the flattest places to usual ones
DOUBT = 2.0  # the power by which a faint noise is distrusted for growing more; it rises with the variance
MOST_DOUBT = 7.0
COLOURFUL = 0.3  # the last component's coarse power over the first's, at which there is no doubt
SHARP, SOFT = 3.3, 5.0  # the fall in the last octave, of a sharp picture and of processed noise
BLURRED = 8.0  # in the octave before, only a blurred picture falls by more
UNEVEN = 4.0  # processed noise may grow this much
UNDERSTATED = 2.0  # its variance over that in a usual flat place
ERASED = 0.5  # the white part that flat places have lost, over their power in the last octave but one
MINOR = 3.0  # on what a usual flat place holds of a later component
ALIKE = 1.0  # at most this times the first component's
LOUD = 2.5  # the power by which it is distrusted for being more than faint
# Fitted by benchmarks/fit/tasks.py, group "shared".
STEEPEST = 60.0  # in a blurred image, the noise at any frequency over that at the highest


def is_white(power: np.ndarray) -> bool:
    rings = ring_means(power)
    return bool(max(rings.max() / rings.min(), tilt(power) ** 2) < WHITE)


def noise_powers(components: list[Measured], span: float) -> list[np.ndarray]:
    """Of a family whose values have this range. The first component, with most of the picture, decides."""
    powers = list(map(np.maximum, _even(components, span), _processed(components, span)))
    # Noise of the channels' own is as loud in every component, so up to the first's it is no surprise.
    for n, measure in enumerate(components[1:], 1):
        powers[n] = np.maximum(powers[n], np.minimum(MINOR * measure.usual, ALIKE * powers[0]))
    return powers


def _even(components: list[Measured], span: float) -> list[np.ndarray]:
    """What no place is without. The louder that is, the more even it must be, since a mistake costs more."""
    first = components[0]
    doubt = min(DOUBT * (_deviation([m.sure for m in components]) / span / FAINT) ** 2, MOST_DOUBT)
    doubt *= first.alike
    if len(components) > 2:
        # The last component has next to no picture, so what it holds vouches for the first.
        colourful = ring_means(components[-1].usual)[1] / ring_means(first.sure)[1]
        doubt *= max(1 - colourful / COLOURFUL, 0)
    trust = min(EVEN / first.growth, 1) ** doubt
    fine_trust = max(min(EVEN / first.finest_growth, 1) ** doubt, trust, LEAST_TRUST)
    powers = []
    for measure in components:
        fine = np.minimum(measure.sure, ring_means(measure.sure)[-1])
        powers.append(np.maximum(fine_trust * fine + trust * (measure.sure - fine), measure.white))
    # A later component that is plainly even needs no trust, and shows noise that the first has too.
    for n, measure in enumerate(components[1:], 1):
        if measure.growth < EVEN:
            powers[n] = np.maximum(powers[n], measure.sure)
            powers[0] = np.maximum(powers[0], np.minimum(measure.sure, first.usual))
    return powers


def _processed(components: list[Measured], span: float) -> list[np.ndarray]:
    """More than a usual flat place holds, as far as that is soft, somewhat uneven, and faint."""
    first = components[0]
    usual = [UNDERSTATED * (m.usual + ERASED * ring_means(m.usual)[-2]) for m in components]
    *_, middle, fine, finest = ring_means(first.usual)
    soft = np.interp(fine / finest, [SHARP, SOFT], [0, 1]) * min(BLURRED * fine / middle, 1) ** 2
    uneven = np.interp(first.growth, [1, EVEN], [0, 1]) * min(UNEVEN / first.growth, 1)
    faint = min(FAINT * span / _deviation(usual), 1) ** LOUD
    return [soft * uneven * faint * power for power in usual]


def behind_blur(noise: NoiseModel) -> NoiseModel:
    """Blurred texture cannot be told from coarse grain, and deblurring hardly amplifies either: both stay."""

    def limited(spectrum: Colour) -> Colour:
        if spectrum.white or not isinstance(spectrum, Spectrum):
            return spectrum
        return Spectrum.of(np.minimum(spectrum.power, STEEPEST * ring_means(spectrum.power)[-1]))

    return replace(noise, spectra=list(map(limited, noise.spectra))).normalised()


def _deviation(powers: list[np.ndarray]) -> float:
    return float(np.mean([(power * CELL_SHARES).sum() for power in powers])) ** 0.5
