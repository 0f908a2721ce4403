"""How the noise's power is spread over frequencies, and the filter that makes it white."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from nltile.kernels.cosines import dct
from nltile.noise.blocks import CELL_EDGES, Blocks
from nltile.noise.places import SIDE, WIDE

GRID = 64  # frequencies along each axis, on which filters are designed
RADII = (7, 11, 15)  # of a whitening filter
MISFITS = (0.1, 0.1, 0.5)  # the share by which the response of each may be off
UNDONE = 0.2  # the same for a filter times its inverse, which acts only on what is removed
CELL_CENTRES = (CELL_EDGES[1:] + CELL_EDGES[:-1] - 1) / (4 * WIDE)  # cycles per pixel
CELL_SHARES = np.outer(np.diff(CELL_EDGES), np.diff(CELL_EDGES)) / WIDE**2  # of all frequencies
# Fitted by benchmarks/fit/noise.py.
LEAST_POWER = 0.1  # of the mean; whitening in full would bury the noise under sharpened detail
OVERSTATED = 1.3  # overlapping patches share correlated noise, so models must be told of this much more


@dataclass(frozen=True)
class Colour(ABC):
    """What restoring needs to know of one component's noise."""

    sigma: float = 1.0

    @property
    @abstractmethod
    def white(self) -> bool: ...

    @abstractmethod
    def density(self, down: np.ndarray, across: np.ndarray) -> np.ndarray:
        """The power over σ² at each pair of these frequencies, in cycles per pixel. Its mean is about 1."""

    @abstractmethod
    def filters(self) -> tuple[np.ndarray, np.ndarray]:
        """A filter that leaves this noise white with unit variance, and its inverse."""

    @property
    def neighbours(self) -> tuple[float, float]:
        """The correlation between adjacent pixels, along y and along x."""
        lags = np.fft.ifft2(self.on_grid()).real
        return float(lags[1, 0] / lags[0, 0]), float(lags[0, 1] / lags[0, 0])

    def on_grid(self) -> np.ndarray:
        return self.density(np.fft.fftfreq(GRID), np.fft.fftfreq(GRID))

    def variances(self) -> np.ndarray:
        """Of a block's coefficients, over σ²."""
        passed = np.abs(np.fft.fft(dct(SIDE), GRID)) ** 2 / GRID
        return passed @ self.on_grid() @ passed.T

    def band(self, low: float, high: float) -> float:
        """Their mean in a band of frequencies."""
        return 1.0 if self.white else float(Blocks(np.zeros(1), self.variances()[None]).band(low, high)[0])


@dataclass(frozen=True)
class Spectrum(Colour):
    """Noise of deviation `sigma`, with a measured power in each cell of frequencies; with none, white."""

    cells: list[list[float]] = field(default_factory=list)  # by frequency along y, then along x

    @staticmethod
    def of(power: np.ndarray) -> Spectrum:
        variance = float((power * CELL_SHARES).sum())
        cells = [[float(f"{max(value, 1e-6):.4g}") for value in row] for row in power / variance]
        return Spectrum(variance**0.5, cells)

    @property
    def white(self) -> bool:
        return not self.cells

    @property
    def power(self) -> np.ndarray:
        """In each cell."""
        return self.sigma**2 * np.array(self.cells or np.ones((SIDE, SIDE)))

    @property
    def whitened(self) -> np.ndarray:
        """The power in each cell that `filters` leaves."""
        cells = self.power / self.sigma**2
        return cells if self.white else cells / _assumed(cells)

    def raised(self, factors: np.ndarray) -> Spectrum:
        """White noise stays as it is: its σ is measured well enough."""
        return self if self.white else Spectrum.of(self.power * factors)

    def density(self, down: np.ndarray, across: np.ndarray) -> np.ndarray:
        if self.white:
            return np.ones((len(down), len(across)))
        logs = np.einsum("ui,uv->iv", _hats(down), np.log(self.cells))
        return np.exp(np.einsum("iv,vj->ij", logs, _hats(across)))

    def filters(self) -> tuple[np.ndarray, np.ndarray]:
        if self.white:
            return np.array([[1 / self.sigma]]), np.array([[self.sigma]])
        assumed = _assumed(self.on_grid())
        # Short filters cannot follow a narrow peak. Then less is whitened, until the second undoes the first.
        for floor in (0, *(4.0 ** np.arange(-1, 12))):
            wanted = (assumed + floor) ** -0.5 / self.sigma
            for radius, misfit in zip(RADII, MISFITS, strict=True):
                pair = filter_pair(wanted, radius)
                whiten, undo = map(response, pair)
                if np.abs(whiten / wanted - 1).max() < misfit and np.abs(whiten * undo - 1).max() < UNDONE:
                    return pair
        return pair


def _assumed(density: np.ndarray) -> np.ndarray:
    return OVERSTATED * np.hypot(density, LEAST_POWER)


def filter_pair(wanted: np.ndarray, radius: int) -> tuple[np.ndarray, np.ndarray]:
    """The taps with about this response on the grid, and those that undo them."""
    taps = _cut(wanted, radius)
    return taps, _cut(1 / response(taps), radius)


def response(taps: np.ndarray) -> np.ndarray:
    return np.fft.fft2(np.roll(np.pad(taps, (0, GRID - len(taps))), -(len(taps) // 2), axis=(0, 1))).real


def _cut(wanted: np.ndarray, radius: int) -> np.ndarray:
    taps = np.roll(np.fft.ifft2(wanted).real, radius, axis=(0, 1))[: 2 * radius + 1, : 2 * radius + 1]
    return taps + (wanted[0, 0] - taps.sum()) / taps.size


def _hats(frequencies: np.ndarray) -> np.ndarray:
    """Each cell's weight at each frequency."""
    return np.array([np.interp(np.abs(frequencies), CELL_CENTRES, cell) for cell in np.eye(SIDE)])
