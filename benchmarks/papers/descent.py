"""What the references of Lou and Jung share: patch distances, one energy, and explicit descent.

Plain NumPy, with nothing from nltile. Images are (channel, y, x), and weights a sparse (pixel, pixel) matrix.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage, sparse

ROUNDING = 0.5  # grey levels: descent needs a slope, so |t| becomes √(t² + ROUNDING²)


def patch_distances(
    guide: np.ndarray, pixels: np.ndarray, *, patch: int, taper: float, search: int
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """For each pixel of a mask: its index, the others in its window, and their mean squared distances.

    NaN marks what is unknown. It is skipped in the pixel's own patch, and rules out any other.
    """
    padded = np.pad(guide, [(0, 0), *[(patch // 2, patch // 2)] * 2], "symmetric")
    patches = np.moveaxis(sliding_window_view(padded, (patch, patch), axis=(1, 2)), 0, 2)
    patches = patches.reshape(*pixels.shape, -1).astype(np.float32)
    bell = np.exp(-((np.arange(patch) - patch // 2) ** 2) / (2 * taper**2))
    bell = np.tile(np.outer(bell, bell).ravel(), len(guide)).astype(np.float32)
    index = np.arange(pixels.size).reshape(pixels.shape)
    radius = search // 2
    for y, x in np.argwhere(pixels):
        window = np.s_[max(y - radius, 0) : y + radius + 1, max(x - radius, 0) : x + radius + 1]
        seen = ~np.isnan(patches[y, x])
        differences = patches[window] - patches[y, x]
        differences[..., ~seen] = 0
        distances = (differences**2 @ bell / bell[seen].sum()).astype(float)
        usable = ~np.isnan(distances + guide[0][window]) & (index[window] != index[y, x])
        yield index[y, x], index[window][usable], distances[usable]


def weight_matrix(rows: list[tuple[int, np.ndarray, np.ndarray]], pixels: int) -> sparse.csr_array:
    """From each pixel's index, neighbours and weights. An edge that one end chose serves both."""
    own, others, weights = zip(*rows, strict=True)
    ends = np.array([np.repeat(own, [len(part) for part in others]), np.concatenate(others)], np.int32)
    matrix = sparse.csr_array((np.concatenate(weights), tuple(ends)), shape=(pixels, pixels))
    return matrix.maximum(matrix.T)


def local_weights(height: int, width: int) -> sparse.csr_array:
    """Forward differences."""
    down = sparse.kron(sparse.eye_array(height, k=1), sparse.eye_array(width))
    right = sparse.kron(sparse.eye_array(height), sparse.eye_array(width, k=1))
    return sparse.csr_array(down + right)


class MirroredBlur:
    """By a PSF that is even along both axes. With mirrored borders, cosines are its eigenvectors."""

    def __init__(self, psf: np.ndarray, shape: tuple[int, ...]) -> None:
        point = np.zeros(shape[-2:])
        point[0, 0] = 1
        self.response = fft.dctn(ndimage.convolve(point, psf / psf.sum())) / fft.dctn(point)

    def __call__(self, image: np.ndarray) -> np.ndarray:
        return self.filtered(image, self.response)

    def tikhonov(self, data: np.ndarray, ridge: float) -> np.ndarray:
        return self.filtered(data, self.response / (self.response**2 + ridge))

    def filtered(self, image: np.ndarray, gains: np.ndarray) -> np.ndarray:
        return fft.idctn(fft.dctn(image, axes=(-2, -1)) * gains.astype(image.dtype), axes=(-2, -1))


class Term(Protocol):
    def __call__(self, image: np.ndarray, rounding: float = 0.0) -> tuple[float, np.ndarray]:
        """The value and its slope."""


@dataclass(frozen=True)
class Misfit:
    """½‖k * u - f‖², or ‖k * u - f‖₁."""

    blur: MirroredBlur
    data: np.ndarray
    absolute: bool = False

    def __call__(self, image: np.ndarray, rounding: float = 0.0) -> tuple[float, np.ndarray]:
        residual = self.blur(image) - self.data
        if not self.absolute:
            return np.sum(residual**2) / 2, self.blur(residual)
        sizes = np.sqrt(residual**2 + rounding**2)
        return sizes.sum(), self.blur(residual / np.maximum(sizes, 1e-12))


@dataclass(frozen=True)
class Roughness:
    """Σₓ price(x) |∇u|(x), or the same with |∇u|²."""

    weights: sparse.csr_array
    price: float | np.ndarray
    squared: bool = False

    @cached_property
    def degree(self) -> np.ndarray:
        return self.weights.sum(axis=1)

    def at_pixels(self, image: np.ndarray) -> np.ndarray:
        u = _columns(image)
        return self._sizes(u, self.weights @ u, 0.0)

    def __call__(self, image: np.ndarray, rounding: float = 0.0) -> tuple[float, np.ndarray]:
        u = _columns(image)
        around = self.weights @ u
        sizes = self._sizes(u, around, rounding)
        pull = self.price * (np.full(len(u), 2.0) if self.squared else 1 / np.maximum(sizes, 1e-12))
        outward = pull[:, None] * (self.degree[:, None] * u - around)
        inward = (self.weights.T @ pull)[:, None] * u - self.weights.T @ (pull[:, None] * u)
        return np.sum(self.price * sizes), (outward + inward).T.reshape(image.shape)

    def _sizes(self, u: np.ndarray, around: np.ndarray, rounding: float) -> np.ndarray:
        """With Σ_y w (u(y) - u(x))² multiplied out, so that the sums are matrix products."""
        own = np.sum(u**2, axis=1)
        squares = self.weights @ own - 2 * np.sum(u * around, axis=1) + self.degree * own
        return squares if self.squared else np.sqrt(np.maximum(squares, 0) + rounding**2)


def _columns(image: np.ndarray) -> np.ndarray:
    return image.reshape(len(image), -1).T.astype(float)


def descend(terms: list[Term], image: np.ndarray, steps: int, free: np.ndarray | bool = True) -> np.ndarray:
    """Gradient descent on the sum of the terms, over the `free` pixels.

    No fixed step suits every graph, so it is halved if the energy would rise, and grows otherwise.
    """

    def total(image: np.ndarray) -> tuple[float, np.ndarray]:
        values, slopes = zip(*(term(image, ROUNDING) for term in terms), strict=True)
        return sum(values), sum(slopes) * free

    image = image.astype(float)
    energy, slope = total(image)
    step = 0.1
    for _ in range(steps):
        trial = image - step * slope
        trial_energy, trial_slope = total(trial)
        if trial_energy <= energy:
            image, energy, slope = trial, trial_energy, trial_slope
            step *= 1.2
        else:
            step /= 2
    return image
