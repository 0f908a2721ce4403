"""The one shape of spectrum that a noise model of format 1 has. It is read, and never fitted."""

from dataclasses import dataclass

import numpy as np

from nltile.noise.spectrum import GRID, RADII, Colour, filter_pair

LEAST_WHITE = 0.05  # where there is almost no noise, sharpening further would only bring up rounding


@dataclass(frozen=True)
class Correlation(Colour):
    """Noise of deviation `sigma`. A share of its variance is blurred by a Gaussian, and the rest is white."""

    share: float = 0.0
    width_y: float = 0.0
    width_x: float = 0.0

    @property
    def white(self) -> bool:
        return not self.share

    def density(self, down: np.ndarray, across: np.ndarray) -> np.ndarray:
        blurred = np.outer(_bell(down, self.width_y), _bell(across, self.width_x))
        return 1 - self.share + self.share * blurred

    def filters(self) -> tuple[np.ndarray, np.ndarray]:
        if self.white:
            return np.array([[1 / self.sigma]]), np.array([[self.sigma]])
        floored = self.on_grid() + max(LEAST_WHITE - (1 - self.share), 0)
        return filter_pair(floored**-0.5 / self.sigma, RADII[0])


def _bell(frequencies: np.ndarray, width: float) -> np.ndarray:
    lags = np.fft.fftfreq(GRID) * GRID
    decay = np.exp(-np.square(lags) / (4 * max(width, 1e-3) ** 2))
    return np.cos(2 * np.pi * np.outer(frequencies, lags)) @ decay
