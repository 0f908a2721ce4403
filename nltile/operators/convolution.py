"""Convolution followed by subsampling, where the kernel lies wholly inside the image: nothing wraps."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import fft, sparse

from nltile.kernels.planes import mixed
from nltile.operators.periodic import PeriodicSolver
from nltile.operators.protocol import Solver, dual_solver
from nltile.tiling.box import Box

Densities = Callable[[np.ndarray, np.ndarray], np.ndarray]  # (component, y, x), at frequencies along y and x
MOST_SEPARABLE_TAPS = 10  # per fine pixel and axis; beyond this the FFT is faster


class Convolution:
    """Data pixel j sees the blurred image at factor × j + (factor - 1) // 2, the middle of its block."""

    def __init__(self, data: Box, psf: np.ndarray, factor: int) -> None:
        """`psf` is (channel, y, x), with one channel or one for each of the image's."""
        self.data = data
        self.factor = factor
        # Flipped, the kernel weighs the pixels from `before` ahead of a block. It must span the block.
        before = [size - 1 - size // 2 - (factor - 1) // 2 for size in psf.shape[1:]]
        padding = [
            (max(-b, 0), max(factor + b - size, 0)) for b, size in zip(before, psf.shape[1:], strict=True)
        ]
        self.taps = np.pad(psf[:, ::-1, ::-1], [(0, 0), *padding]).astype(np.float32)
        top, left = data.top * factor - max(before[0], 0), data.left * factor - max(before[1], 0)
        height, width = (
            (n - 1) * factor + size for n, size in zip(data.plane_shape, self.taps.shape[1:], strict=True)
        )
        self.domain = Box.plane(top, left, top + height, left + width)
        self.coarse = tuple(
            fft.next_fast_len(-(-size // factor), real=True) for size in self.domain.plane_shape
        )
        self.fine = tuple(size * factor for size in self.coarse)
        self.matrices = self._separated()

    @cached_property
    def spectrum(self) -> np.ndarray:
        return fft.rfft2(self.taps, self.fine)

    def forward(self, image: np.ndarray) -> np.ndarray:
        if self.matrices:
            return _both_ways(self.matrices[0], self.matrices[1], image)
        blurred = fft.irfft2(fft.rfft2(image, self.fine) * np.conj(self.spectrum), self.fine)
        return self._cropped(blurred[:, :: self.factor, :: self.factor])

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        if self.matrices:
            return _both_ways(self.matrices[0].T, self.matrices[1].T, data)
        spread = np.zeros((len(data), *self.fine), np.float32)
        self._cropped(spread[:, :: self.factor, :: self.factor])[...] = data
        image = fft.irfft2(fft.rfft2(spread) * self.spectrum, self.fine)
        return image[Box.of(self.domain.plane_shape).in_plane(Box.of(self.fine))]

    def solver(self, known: np.ndarray) -> Solver:
        power = gram_symbol(self.taps, self.factor, self.coarse)
        return dual_solver(self.adjoint, PeriodicSolver(power, self.coarse, known))

    def whitened_solver(self, known: np.ndarray, basis: np.ndarray, noise: Densities) -> Solver:
        """As `solver`, with each frequency of the misfit weighed against the noise there.

        `noise` is of the channels rotated by `basis`, which must mix only channels that share their kernel.
        """
        power = gram_symbol(self.taps, self.factor, self.coarse)
        known = np.einsum("rc,cyx->ryx", basis != 0, ~known) == 0
        density = noise(fft.fftfreq(self.coarse[0]), fft.rfftfreq(self.coarse[1])).astype(np.float32)
        pull = PeriodicSolver(power, self.coarse, known, density)
        return dual_solver(
            self.adjoint, lambda misfit, ridge: mixed(basis.T, pull(mixed(basis, misfit), ridge))
        )

    def _cropped(self, grid: np.ndarray) -> np.ndarray:
        return grid[:, : self.data.plane_shape[0], : self.data.plane_shape[1]]

    def _separated(self) -> tuple[sparse.csr_array, ...]:
        kernel = self.taps[0].astype(np.float64)
        down, across = kernel.sum(axis=1), kernel.sum(axis=0) / kernel.sum()
        separable = np.allclose(np.outer(down, across), kernel, 0, 1e-6 * kernel.max())
        if len(self.taps) > 1 or not separable or max(kernel.shape) > MOST_SEPARABLE_TAPS * self.factor:
            return ()
        return tuple(
            sparse.diags_array(
                list(taps), offsets=range(len(taps)), shape=(size - len(taps) + 1, size), dtype=np.float32
            ).tocsr()[:: self.factor]
            for taps, size in zip((down, across), self.domain.plane_shape, strict=True)
        )


def gram_symbol(taps: np.ndarray, factor: int, shape: tuple[int, ...]) -> np.ndarray:
    """The spectrum of A Aᵀ on a periodic grid of data: that of the subsampled autocorrelation."""
    size = [factor * 2 * -(-n // factor) for n in taps.shape[1:]]
    lags = fft.irfft2(np.abs(fft.rfft2(taps.astype(np.float64), size)) ** 2, size)[:, ::factor, ::factor]
    rows, columns = (
        np.rint(fft.fftfreq(n) * n).astype(int) % m for n, m in zip(lags.shape[1:], shape, strict=True)
    )
    periodic = np.zeros((len(taps), *shape))
    np.add.at(periodic, np.ix_(range(len(taps)), rows, columns), lags)
    return np.maximum(fft.rfft2(periodic).real, 0).astype(np.float32)


def _both_ways(down: sparse.csr_array, across: sparse.csr_array, image: np.ndarray) -> np.ndarray:
    if down.shape[0] <= down.shape[1]:  # transposing is dear, so it is done at the smaller size
        return np.stack([(across @ (down @ plane).T).T for plane in image])
    return np.stack([down @ (across @ plane.T).T for plane in image])
