"""Many small Hermitian Toeplitz systems, by Levinson's recursion."""

import numpy as np

from nltile.kernels.compiling import kernel


@kernel
def solve_toeplitz(columns: np.ndarray, values: np.ndarray, forward: np.ndarray) -> None:
    """Replace each row of `values` with its solution. That row of `columns` is the matrix's first column."""
    for system in range(len(values)):
        column = columns[system]
        x = values[system]
        forward[0] = 1 / column[0]  # the first column of the inverse of the leading block
        x[0] *= forward[0]
        for n in range(1, len(x)):
            overshoot = error = 0j
            for k in range(n):
                overshoot += column[n - k] * forward[k]
                error += column[n - k] * x[k]
            scale = 1 / (1 - (overshoot * np.conj(overshoot)).real)
            forward[n] = 0
            for k in range(n // 2 + 1):
                early, late = forward[k], forward[n - k]
                forward[k] = (early - overshoot * np.conj(late)) * scale
                forward[n - k] = (late - overshoot * np.conj(early)) * scale
            error = x[n] - error
            x[n] = 0
            for k in range(n + 1):
                x[k] += error * np.conj(forward[n - k])
