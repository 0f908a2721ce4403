"""Solve (A Aᵀ + μ) w = r for a convolution, without making the image periodic.

On a larger, periodic grid the system is diagonal in frequency. The data that this grid has and we lack are
invented so that they exert no pull: w is zero there (Reeves, IEEE TIP 2005). They form a band of rows and a
band of columns. Along its length a band is periodic too, so it is solved for directly.
"""

import numpy as np
from scipy import fft

from nltile.kernels.toeplitz import solve_toeplitz

# The bands disturb each other only at the corners, so as a rule little is left after the first three axes.
# A tiny ridge magnifies it, and beyond LARGEST_EXCESS times the residual it would grow from call to call.
SWEEPS = [(1, 2, 1), *[(2, 1)] * 14]
LARGEST_EXCESS = 100
GAP_ITERATIONS = 3


class PeriodicSolver:
    """Each call starts from the data that the last one invented."""

    def __init__(
        self, power: np.ndarray, grid: tuple[int, ...], known: np.ndarray, noise: np.ndarray | None = None
    ) -> None:
        """`power` is the spectrum of A Aᵀ on the grid. `noise` is that of the noise, which multiplies μ."""
        self.power = power
        self.noise = np.float32(1) if noise is None else noise
        self.grid = grid
        self.known = known
        self.data = np.zeros((len(known), *grid), np.float32)
        self.inside = np.s_[:, : known.shape[1], : known.shape[2]]
        padding = [(0, n - m) for n, m in zip(self.data.shape, known.shape, strict=True)]
        self.gaps = np.flatnonzero(np.pad(~known, padding))
        self.ridge = -1.0

    def __call__(self, residual: np.ndarray, ridge: float) -> np.ndarray:
        if ridge != self.ridge:
            self.ridge = ridge
            self.inverse = 1 / (self.power + np.float32(ridge) * self.noise)
            self.columns = {axis: self._band_columns(axis) for axis in (1, 2)}
        np.copyto(self.data[self.inside], residual, where=self.known)
        pull = self._divided(self.data)
        if len(self.gaps):
            pull = self._relax_gaps(pull)
        bearable = LARGEST_EXCESS * np.sqrt(np.square(residual[:, ::4]).mean())
        for axes in SWEEPS:
            for axis in (axis for axis in axes if self.grid[axis - 1] > self.known.shape[axis]):
                self._relax_band(pull, axis)
                pull = self._divided(self.data)
            if not (np.abs(pull[..., self.known.shape[2] :]) > bearable).any():
                break
        return pull[self.inside] * self.known if len(self.gaps) else pull[self.inside]

    def _divided(self, values: np.ndarray) -> np.ndarray:
        return fft.irfft2(fft.rfft2(values) * self.inverse, self.grid, overwrite_x=True)

    def _band_columns(self, axis: int) -> np.ndarray:
        """For each frequency along the band, how its lines act on each other: (channel, frequency, lag)."""
        inverse = self.inverse
        width = self.grid[1]
        if axis == 2:  # restore the half of the spectrum that the real transform leaves out
            half = self.grid[0] // 2 + 1
            mirrored = inverse[:, -np.arange(half), 1 : (width + 1) // 2][..., ::-1]
            inverse = np.concatenate([inverse[:, :half], mirrored], axis=2)
        else:
            inverse = inverse.swapaxes(1, 2)
        lags = self.grid[axis - 1] - self.known.shape[axis]
        # In double precision: the blocks are as ill-conditioned as the ridge is small.
        half = fft.rfft(inverse.astype(np.float64), norm="forward")
        wanted = np.arange(lags)
        size = inverse.shape[2]
        columns = half[..., np.minimum(wanted, size - wanted)]
        return np.ascontiguousarray(np.where(wanted <= size // 2, np.conj(columns), columns))

    def _relax_band(self, pull: np.ndarray, axis: int) -> None:
        band, excess = (
            (a if axis == 2 else a.swapaxes(1, 2))[..., self.known.shape[axis] :] for a in (self.data, pull)
        )
        values = np.ascontiguousarray(fft.rfft(excess, axis=1), np.complex128)
        work = np.empty(values.shape[2], np.complex128)
        for channel, part in enumerate(values):
            solve_toeplitz(self.columns[axis][channel % len(self.inverse)], part, work)
        band -= fft.irfft(values, band.shape[1], axis=1)

    def _relax_gaps(self, pull: np.ndarray) -> np.ndarray:
        """Conjugate gradients on the data invented for unknown pixels."""
        placed = np.zeros_like(self.data)
        direction = np.zeros(len(self.gaps), np.float32)
        before = 1.0
        for _ in range(GAP_ITERATIONS):
            excess = pull.take(self.gaps)
            now = float(np.square(excess).sum(dtype=np.float64))
            placed.reshape(-1)[self.gaps] = direction = np.float32(now / before) * direction - excess
            change = self._divided(placed)
            curvature = float((direction * change.take(self.gaps)).sum(dtype=np.float64))
            if min(now, curvature) < 1e-20:
                break
            self.data.reshape(-1)[self.gaps] += np.float32(now / curvature) * direction
            pull = pull + np.float32(now / curvature) * change
            before = now
        return pull
