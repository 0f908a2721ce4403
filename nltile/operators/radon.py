"""Parallel-beam projections, in the geometry of scikit-image's `radon`.

Data are (channel, angle, detector).
"""

import numpy as np
from scipy import fft

from nltile.kernels.projection import SPARE, back_project, project
from nltile.operators.protocol import Solver, Step
from nltile.tiling.box import Box

ITERATIONS = 4  # of conjugate gradients per call; each call carries on from the last

# Fitted by benchmarks/fit/operators.py.
LOWEST_FREQUENCY = 0.4  # cycles across the slice; the preconditioner is flat below it
LEAST_POWER = 0.5  # over the side: with few angles, the high frequencies that are seen at all are this strong


class Radon:
    def __init__(self, domain: Box, degrees: np.ndarray, detectors: int, centre: float) -> None:
        """The axis passes through pixel shape // 2, and projects to detector position `centre`."""
        self.domain = domain
        self.detectors = detectors
        angles = np.radians(degrees)
        down, across = -np.sin(angles), np.cos(angles)
        origin = SPARE + centre - domain.plane_shape[0] // 2 * down - domain.plane_shape[1] // 2 * across
        self.rays = np.stack([origin, down, across], axis=1).astype(np.float32)

    def forward(self, image: np.ndarray) -> np.ndarray:
        sinogram = np.zeros((len(image), len(self.rays), self.detectors + 2 * SPARE), np.float32)
        for plane, out in zip(np.array(image, np.float32, order="C"), sinogram, strict=True):
            project(plane, self.rays, out)
        return sinogram[..., SPARE:-SPARE]

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        image = np.zeros((len(data), *self.domain.plane_shape), np.float32)
        for plane, out in zip(data, image, strict=True):
            padded = np.pad(np.ascontiguousarray(plane, np.float32), [(0, 0), (SPARE, SPARE)])
            back_project(padded, self.rays, out)
        return image

    def first_guess(self, data: np.ndarray) -> np.ndarray:
        """Filtered back-projection, with the ramp of Ramachandran and Lakshminarayanan."""
        size = fft.next_fast_len(2 * self.detectors + 1, real=True)
        lags = np.minimum(np.arange(size), size - np.arange(size))
        ramp = fft.rfft(np.where(lags == 0, 0.25, -(lags % 2) / (np.pi * np.maximum(lags, 1)) ** 2)).real
        filtered = fft.irfft(fft.rfft(data, size) * ramp, size)[..., : self.detectors]
        return self.adjoint(filtered * np.pi / len(self.rays))

    def solver(self, known: np.ndarray) -> Solver:
        """Conjugate gradients on the normal equations. AᵀA is nearly a convolution with 1 / |frequency|."""
        shape = [fft.next_fast_len(size + size // 4, real=True) for size in self.domain.plane_shape]
        side = max(self.domain.plane_shape)
        frequency = np.hypot(fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1]))
        power = len(self.rays) / np.pi / np.maximum(frequency, LOWEST_FREQUENCY / side)
        power = np.maximum(power, LEAST_POWER * side)
        inside = self.domain.in_plane(self.domain)
        change = np.zeros((len(known), *self.domain.plane_shape), np.float32)
        seen = np.zeros(known.shape, np.float32)

        def solve(residual: np.ndarray, ridge: float) -> Step:
            nonlocal change, seen
            inverse = (1 / (power + ridge)).astype(np.float32)
            slope = self.adjoint(residual * known - seen) - ridge * change
            direction = np.zeros_like(change)
            before = 1.0
            for left in reversed(range(ITERATIONS)):
                shaped = fft.irfft2(fft.rfft2(slope, shape) * inverse, shape)[inside]
                now = _dot(slope, shaped)
                direction = shaped + now / before * direction
                projected = self.forward(direction) * known
                curvature = _dot(projected, projected) + ridge * _dot(direction, direction)
                if min(now, curvature) < 1e-20:
                    break
                change = change + now / curvature * direction
                seen = seen + now / curvature * projected
                before = now
                if left:
                    slope = slope - now / curvature * (self.adjoint(projected) + ridge * direction)
            return Step(change, residual * known - seen)

        return solve


def _dot(a: np.ndarray, b: np.ndarray) -> float:
    return float((a * b).sum(dtype=np.float64))
