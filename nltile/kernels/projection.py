"""Interpolation of a periodic complex grid along lines through its origin, and its exact transpose.

A sample weighs TAPS × TAPS cells, and one row of them is one vector. The grid is (y, x, real and imaginary),
with its first TAPS rows and columns repeated after its last. Row n of `table` has the weights, each twice, of
a sample that lies n / (rows - 1) of the way from one cell to the next.
"""

import numpy as np

from nltile.kernels.compiling import inner, kernel
from nltile.kernels.simd import LANES, Vector, fma, lane_sum, load, splat, splat_at, store

TAPS = LANES // 2
REAL = np.tile(np.array([1, 0], np.float32), TAPS)
IMAGINARY = np.tile(np.array([0, 1], np.float32), TAPS)


@inner
def _taps(turns: float, cells: int, table: np.ndarray) -> tuple[int, Vector]:
    """The first cell and the weights along one axis, at a position in periods."""
    position = (turns - np.floor(turns)) * cells
    cell = int(position)
    fine = (position - cell) * (len(table) - 1)
    row = int(fine)
    before = load(table, row * LANES)
    after = load(table, (row + 1) * LANES)
    first = cell + 1 - TAPS // 2
    return first + cells * (first < 0), fma(splat(fine - row), after - before, before)


@inner
def _locate(grid: np.ndarray, y: float, x: float, table: np.ndarray, work: np.ndarray) -> tuple[int, Vector]:
    """A sample's first cell as a flat index, and its weights along x. Those along y go into `work`."""
    top, down = _taps(y, grid.shape[0] - TAPS, table)
    left, across = _taps(x, grid.shape[1] - TAPS, table)
    store(work, 0, down)
    return 2 * (top * grid.shape[1] + left), across


@kernel
def sample_lines(
    grid: np.ndarray, steps: np.ndarray, table: np.ndarray, work: np.ndarray, lines: np.ndarray
) -> None:
    """Each row of `steps` leads from one sample of a line to the next, in periods along y and x."""
    stride = 2 * grid.shape[1]
    for line in range(len(lines)):
        for n in range(lines.shape[1]):
            corner, across = _locate(grid, n * steps[line, 0], n * steps[line, 1], table, work)
            total = splat(0)
            for y in range(TAPS):
                total = fma(splat_at(work, 2 * y), load(grid, corner + y * stride), total)
            total *= across
            lines[line, n, 0] = lane_sum(total * load(REAL, 0))
            lines[line, n, 1] = lane_sum(total * load(IMAGINARY, 0))


@kernel
def spread_lines(
    lines: np.ndarray, steps: np.ndarray, table: np.ndarray, work: np.ndarray, grid: np.ndarray
) -> None:
    stride = 2 * grid.shape[1]
    for line in range(len(lines)):
        for n in range(lines.shape[1]):
            corner, across = _locate(grid, n * steps[line, 0], n * steps[line, 1], table, work)
            real = splat(lines[line, n, 0]) * load(REAL, 0)
            row = fma(splat(lines[line, n, 1]), load(IMAGINARY, 0), real) * across
            for y in range(TAPS):
                at = corner + y * stride
                store(grid, at, fma(splat_at(work, 2 * y), row, load(grid, at)))
