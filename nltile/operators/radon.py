"""Parallel-beam projections, in the geometry of scikit-image's `radon`. Data are (channel, angle, detector).

As with Joseph's projector (1982), a ray interpolates linearly in each row that it crosses, or in each column
if it runs nearer to the rows. But no ray is followed. A projection's spectrum is a line through the image's,
so all the projections together cost about as much as a few FFTs.
"""

import math
from functools import cached_property

import numpy as np
from scipy import fft

from nltile.operators.gridding import Gridding
from nltile.operators.protocol import Solver, Step
from nltile.tiling.box import Box

ITERATIONS = 2  # of conjugate gradients per call; each call carries on from the last
CYCLES = 2  # per pixel: how far a projection's spectrum is followed, since sampling folds all of it back
SPARE = 8  # detector cells between a projection and its periodic repeat

# Fitted by benchmarks/fit/operators.py.
LOWEST_FREQUENCY = 0.4  # cycles across the slice; the preconditioner is flat below it
LEAST_POWER = 0.5  # over the side: with few angles, the high frequencies that are seen at all are this strong


class Radon:
    def __init__(self, domain: Box, degrees: np.ndarray, detectors: int, centre: float) -> None:
        """The axis passes through pixel shape // 2, and projects to detector position `centre`."""
        self.domain = domain
        self.detectors = detectors
        self.centre = centre
        self.degrees = degrees
        angles = np.radians(degrees)
        self.rays = np.stack([-np.sin(angles), np.cos(angles)], axis=1)  # the detector's direction
        self.shadow = math.hypot(*domain.plane_shape) / 2  # how far from the axis the domain projects
        length = max(self.shadow + max(centre, detectors - centre), detectors) + SPARE
        self.period = fft.next_fast_len(math.ceil(length), real=True)
        self.gridding = Gridding(domain.plane_shape, self.rays / self.period, CYCLES * self.period)

    @property
    def nbytes(self) -> int:
        """The most that projecting holds at once, beyond its image and its data."""
        return 8 * (2 * math.prod(self.gridding.cells) + (2 * CYCLES + 1) * self.period * len(self.degrees))

    @cached_property
    def response(self) -> np.ndarray:
        """Of the interpolation, by angle and frequency. Each frequency stands for its negative too."""
        frequency = np.arange(CYCLES * self.period) / self.period
        triangle = np.sinc(np.outer(np.abs(self.rays).max(axis=1), frequency).astype(np.float32)) ** 2
        shift = np.exp(-2j * np.pi * frequency * self.centre) * np.where(frequency, 2, 1) / self.period
        return triangle * shift.astype(np.complex64)

    def forward(self, image: np.ndarray) -> np.ndarray:
        data = np.empty((len(image), len(self.degrees), self.detectors), np.float32)
        for plane, out in zip(image, data, strict=True):
            lines = self.gridding.forward(plane)
            lines *= self.response
            lines = lines.reshape(len(lines), CYCLES, -1).sum(axis=1)
            out[...] = fft.ifft(lines, norm="forward", overwrite_x=True).real[:, : self.detectors]
        return data

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        image = np.empty((len(data), *self.domain.plane_shape), np.float32)
        for sinogram, out in zip(np.asarray(data, np.float32), image, strict=True):
            lines = np.tile(fft.ifft(sinogram, self.period, norm="forward"), CYCLES)
            lines *= self.response
            out[...] = self.gridding.adjoint(np.conjugate(lines, out=lines))
        return image

    def first_guess(self, data: np.ndarray) -> np.ndarray:
        """Filtered back-projection, on a detector that is widened to see the domain's corners.

        The data fade out over what is added. Cut off, an object wider than the view would get a bright rim.
        """
        left = max(math.ceil(self.shadow - self.centre), 0)
        right = max(math.ceil(self.shadow + self.centre - self.detectors), 0)
        wide = Radon(self.domain, self.degrees, left + self.detectors + right, left + self.centre)
        return wide.filtered_back_projection(np.pad(data, [(0, 0), (0, 0), (left, right)], "linear_ramp"))

    def filtered_back_projection(self, data: np.ndarray) -> np.ndarray:
        """With the ramp of Ramachandran and Lakshminarayanan."""
        size = fft.next_fast_len(2 * self.detectors + 1, real=True)
        lags = np.minimum(np.arange(size), size - np.arange(size))
        ramp = fft.rfft(np.where(lags == 0, 0.25, -(lags % 2) / (np.pi * np.maximum(lags, 1)) ** 2)).real
        filtered = fft.irfft(fft.rfft(data, size) * ramp.astype(np.float32), size)[..., : self.detectors]
        return self.adjoint(filtered * np.pi / len(self.degrees))

    def solver(self, known: np.ndarray) -> Solver:
        """Conjugate gradients on the normal equations. AᵀA is nearly a convolution with 1 / |frequency|."""
        shape = [fft.next_fast_len(size + size // 4, real=True) for size in self.domain.plane_shape]
        side = max(self.domain.plane_shape)
        frequency = np.hypot(fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1]))
        power = len(self.degrees) / np.pi / np.maximum(frequency, LOWEST_FREQUENCY / side)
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
