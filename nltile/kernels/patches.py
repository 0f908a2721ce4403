"""Every pixel's patch projected on a basis, and the adjoint."""

import numpy as np

from nltile.kernels.compiling import kernel
from nltile.kernels.simd import LANES, fma, load, splat, store


@kernel
def project(padded: np.ndarray, basis: np.ndarray, features: np.ndarray) -> None:
    """features[c × q + n, y, x] = Σ basis[n, v, u] padded[c, y + v, x + u]."""
    count, side, _ = basis.shape
    _, height, stride = features.shape
    for feature in range(len(features)):
        for y in range(height):
            row = (feature // count * padded.shape[1] + y) * padded.shape[2]
            for x in range(0, stride, LANES):
                total = splat(0)
                for v in range(side):
                    line = splat(0)
                    for u in range(side):
                        tap = splat(basis[feature % count, v, u])
                        line = fma(tap, load(padded, row + v * padded.shape[2] + x + u), line)
                    total += line
                store(features, (feature * height + y) * stride + x, total)


@kernel
def spread(features: np.ndarray, basis: np.ndarray, line: np.ndarray, padded: np.ndarray) -> None:
    """Add the adjoint of `project` to `padded`. `line` is a row of zeros with a spare vector at each end."""
    count, side, _ = basis.shape
    _, height, stride = features.shape
    for feature in range(len(features)):
        for y in range(height):
            for x in range(0, stride, LANES):
                store(line, LANES + x, load(features, (feature * height + y) * stride + x))
            for v in range(side):
                row = (feature // count * padded.shape[1] + y + v) * padded.shape[2]
                for x in range(0, stride + LANES, LANES):
                    total = load(padded, row + x)
                    for u in range(side):
                        total = fma(splat(basis[feature % count, v, u]), load(line, LANES + x - u), total)
                    store(padded, row + x, total)
