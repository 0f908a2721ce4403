"""Blur along z, y and x. The data lie inside a larger grid, whose margin holds the light from outside."""

import math

import numpy as np
from scipy import fft

from nltile.kernels.deconvolution import BATCH, correlate_flat
from nltile.kernels.simd import LANES, buffer, row_stride, whole_vectors
from nltile.tiling.box import Box, Halo

RIM = 4  # voxels of the margin that the model restores too; without them, the faces would be noisier
# A wide PSF's two margins may overlap in its faint outer half. They are never narrower than this together.
LEAST_MARGINS = 48
MOST_SEPARABLE_TAPS = 65  # along an axis; beyond this the FFT is faster


def margins(psf: tuple[int, ...]) -> list[int]:
    """Along each axis, both together. No datum sees the opposite face."""
    return [max(min(size - 1, max(size // 2, LEAST_MARGINS)), 2 * RIM) for size in psf]


class VolumeBlur:
    """Of (z, y, x) arrays over `grid`. A result is overwritten by the next call."""

    def __init__(self, data: Box, psf: np.ndarray) -> None:
        """For a (z, y, x) kernel of odd sizes."""
        self.data = data
        shape = data.shape
        self.factors = _separated(psf)
        if self.factors:
            depth, height, width = np.add(shape, np.maximum(np.subtract(psf.shape, 1), 2 * RIM))
            # Odd numbers of rows and of vectors, so that a tap's planes do not compete for one cache set.
            self.shape = (int(depth), int(height) | 1, row_stride(int(width)))
            room = whole_vectors(int(np.dot(psf.shape, self._strides)) // 2 + BATCH)
            size = math.prod(self.shape)
            self.spares = [buffer(size + 2 * room)[room : room + size].reshape(self.shape) for _ in range(2)]
        else:
            depth, height, width = np.add(shape, margins(psf.shape))
            lanes = LANES * fft.next_fast_len(-(-int(width) // LANES), real=True)
            self.shape = (fft.next_fast_len(int(depth)), fft.next_fast_len(int(height)), lanes)
            placed = np.zeros(self.shape, np.float32)
            places = [(np.arange(n) - n // 2) % m for n, m in zip(psf.shape, self.shape, strict=True)]
            np.add.at(placed, np.ix_(*places), psf.astype(np.float32))
            self.spectrum = fft.rfftn(placed)
        before = Halo(*((size - own) // 2 for size, own in zip(self.shape, shape, strict=True)))
        self.grid = Box((0, 0, 0), self.shape).placed_at(data.grown(before).start)
        self.domain = data.grown(Halo(RIM, RIM, RIM))

    def forward(self, image: np.ndarray) -> np.ndarray:
        """Right inside the data's box."""
        return self._filtered(image, adjoint=False)

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        """Right inside the data's box; and everywhere, of values that are zero outside it."""
        return self._filtered(data, adjoint=True)

    @property
    def _strides(self) -> tuple[int, int, int]:
        return self.shape[1] * self.shape[2], self.shape[2], 1

    def _filtered(self, values: np.ndarray, *, adjoint: bool) -> np.ndarray:
        if not self.factors:
            spectrum = fft.rfftn(values)
            spectrum *= self.spectrum.conj() if adjoint else self.spectrum
            # Axis by axis, since irfftn would copy the spectrum first.
            return fft.irfft(fft.ifft2(spectrum, axes=(0, 1), overwrite_x=True), self.shape[2])
        source, target = self.spares if values is not self.spares[1] else self.spares[::-1]
        if values is not source:
            source[...] = values
        for taps, stride in zip(self.factors, self._strides, strict=True):
            correlate_flat(source, taps, stride if adjoint else -stride, target)
            source, target = target, source
        return source


def _separated(psf: np.ndarray) -> list[np.ndarray]:
    """The taps along each axis, if the kernel is their product."""
    total = psf.sum()
    z, y, x = psf.sum(axis=(1, 2)), psf.sum(axis=(0, 2)) / total, psf.sum(axis=(0, 1)) / total
    separable = np.allclose(z[:, None, None] * y[:, None] * x, psf, 0, 1e-6 * psf.max())
    short = max(psf.shape) <= MOST_SEPARABLE_TAPS
    return [taps.astype(np.float32) for taps in (z, y, x)] if separable and short else []
