"""The fast Walsh-Hadamard transform."""

import numpy as np

from nltile.kernels.compiling import kernel


@kernel
def butterflies(rows: np.ndarray) -> None:
    """Transform each row in place, without scaling. Its length is a power of two."""
    for n in range(len(rows)):
        half = 1
        while half < rows.shape[1]:
            for start in range(0, rows.shape[1], 2 * half):
                low, high = rows[n, start : start + half], rows[n, start + half : start + 2 * half]
                for k in range(half):
                    low[k], high[k] = low[k] + high[k], low[k] - high[k]
            half *= 2
