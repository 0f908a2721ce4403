"""Blur. The border of the data holds light from outside the frame, so those pixels are unknowns too."""

import numpy as np
from scipy import fft

from nltile.operators.convolution import Convolution, gram_symbol
from nltile.operators.protocol import Step
from nltile.tiling.box import Box
from nltile.tiling.mirroring import extended

RIDGES = np.geomspace(1e-4, 10, 51)
# Fitted by benchmarks/fit/operators.py.
RESIDUAL = 0.9  # of σ²: where the blur leaves nothing, the residual creeps up to the noise without arriving


class Blur(Convolution):
    def __init__(self, data: Box, psf: np.ndarray, ridge: float = 0.01) -> None:
        super().__init__(data, psf, 1)
        self.ridge = ridge

    def first_guess(self, data: np.ndarray) -> np.ndarray:
        """Tikhonov's solution (Lou et al., 2010), drawn towards the data and not towards zero."""
        start = extended(data, self.data, self.domain)
        solve = self.solver(np.ones(data.shape, bool))
        residual = data - self.forward(start)
        solve(residual, self.ridge)
        return start + solve(residual, self.ridge).change


class Wrapped:
    """A blur with data all over its periodic grid, so that its step is one division in frequency.

    The data that the blur lacks must be left free by the fidelity (Almeida and Figueiredo, IEEE TIP 2013).
    """

    def __init__(self, blur: Blur) -> None:
        self.grid = blur.fine
        self.spectrum = blur.spectrum
        self.power = np.square(np.abs(blur.spectrum))
        self.height, self.width = blur.domain.plane_shape

    def padded(self, data: np.ndarray) -> np.ndarray:
        return np.pad(data, [(0, 0), *((0, n - m) for n, m in zip(self.grid, data.shape[1:], strict=True))])

    def forward(self, image: np.ndarray) -> np.ndarray:
        return fft.irfft2(fft.rfft2(image, self.grid) * np.conj(self.spectrum), self.grid, overwrite_x=True)

    def solve(self, residual: np.ndarray, ridge: float) -> Step:
        pull = fft.rfft2(residual)
        pull *= 1 / (self.power + np.float32(ridge))
        change = fft.irfft2(pull * self.spectrum, self.grid, overwrite_x=True)
        leftover = fft.irfft2(pull, self.grid, overwrite_x=True) * np.float32(ridge)
        return Step(change[:, : self.height, : self.width], leftover)


def tikhonov_setting(windows: list[np.ndarray], psf: np.ndarray, sigma: float) -> tuple[float, float]:
    """The ridge whose residual is σ on these (y, x) windows, and the noise in the guess that it gives."""
    shape = windows[0].shape
    taper = np.outer(*(np.hanning(size + 2)[1:-1] for size in shape))
    spectra = [np.abs(fft.rfft2((window - window.mean()) * taper)) ** 2 for window in windows]
    energy = np.mean(spectra, axis=0) / (taper**2).sum()
    power = gram_symbol(psf[None], 1, shape)[0]
    centred = np.zeros(shape)
    rows, columns = ((np.arange(n) - n // 2) % m for n, m in zip(psf.shape, shape, strict=True))
    np.add.at(centred, np.ix_(rows, columns), psf)
    response = fft.rfft2(centred)
    residuals = [np.mean(energy * np.abs(ridge * (1 - response) / (power + ridge)) ** 2) for ridge in RIDGES]
    ridge = float(np.interp(RESIDUAL * sigma**2, residuals, RIDGES))
    return ridge, sigma * float(np.sqrt(np.mean(np.abs((np.conj(response) + ridge) / (power + ridge)) ** 2)))
