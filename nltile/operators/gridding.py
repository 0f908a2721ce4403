"""An image's Fourier transform along lines through the origin, by gridding (Jackson et al., 1991).

The image is divided by the transform of a Kaiser-Bessel window and padded. Interpolating its FFT with that
window then gives the transform anywhere, to about 1e-5.
"""

import numpy as np
from scipy import fft, special

from nltile.kernels.projection import TAPS, sample_lines, spread_lines
from nltile.kernels.simd import LANES, buffer

PADDING = 1.5  # with less, dividing by the window would bring out the rounding of float32 in the corners
BETA = np.pi * (TAPS**2 * (1 - 0.5 / PADDING) ** 2 - 0.8) ** 0.5  # Beatty et al., 2005
FINENESS = 256  # rows of the table of weights, to a cell


def _table() -> np.ndarray:
    distances = np.linspace(0, 1, FINENESS + 1)[:, None] + TAPS // 2 - 1 - np.arange(TAPS)
    window = special.i0(BETA * np.sqrt(1 - (2 * distances / TAPS) ** 2))
    return (window / special.i0(BETA)).repeat(2, axis=1).astype(np.float32)


def _window_transform(frequency: np.ndarray) -> np.ndarray:
    root = np.sqrt(BETA**2 - (np.pi * TAPS * frequency) ** 2)
    return TAPS * np.sinh(root) / root / special.i0(BETA)


TABLE = _table()


class Gridding:
    def __init__(self, shape: tuple[int, int], steps: np.ndarray, samples: int) -> None:
        """Line n has the frequencies 0, 1, 2, … times steps[n], in cycles a pixel along y and x.

        Phases are those at pixel shape // 2.
        """
        self.steps = np.ascontiguousarray(steps, np.float64)
        self.samples = samples
        self.cells = [fft.next_fast_len(max(int(PADDING * size), 2 * TAPS), real=True) for size in shape]
        self.rows, self.columns = (np.arange(size) - size // 2 for size in shape)
        self.down = (1 / _window_transform(self.rows / self.cells[0])).astype(np.float32)[:, None]
        self.across = (1 / _window_transform(self.columns / self.cells[1])).astype(np.float32)

    def forward(self, plane: np.ndarray) -> np.ndarray:
        height, width = self.cells
        padded = np.zeros((len(plane), width), np.float32)
        padded[:, self.columns] = plane * self.down * self.across
        grid = np.zeros((height + TAPS, width + TAPS), np.complex64)
        grid[self.rows % height, :width] = fft.fft(padded)
        grid[:height, :width] = fft.fft(grid[:height, :width], axis=0, overwrite_x=True)
        grid[height:] = grid[:TAPS]
        grid[:, width:] = grid[:, :TAPS]
        lines = np.empty((len(self.steps), self.samples), np.complex64)
        sample_lines(_parts(grid), self.steps, TABLE, buffer(LANES), _parts(lines))
        return lines

    def adjoint(self, lines: np.ndarray) -> np.ndarray:
        height, width = self.cells
        grid = np.zeros((height + TAPS, width + TAPS), np.complex64)
        spread_lines(_parts(lines), self.steps, TABLE, buffer(LANES), _parts(grid))
        grid[:, :TAPS] += grid[:, width:]
        grid[:TAPS] += grid[height:]
        rows = fft.ifft(grid[:height, :width], axis=0, norm="forward", overwrite_x=True)[self.rows]
        plane = fft.ifft(rows, norm="forward", overwrite_x=True).real[:, self.columns]
        return plane * self.down * self.across


def _parts(values: np.ndarray) -> np.ndarray:
    return values.view(np.float32).reshape(*values.shape, 2)
