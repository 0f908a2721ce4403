"""A colour filter array: each pixel sees one of red, green and blue."""

import numpy as np

from nltile.operators.protocol import Solver, orthonormal_solver
from nltile.tiling.box import Box


class Bayer:
    def __init__(self, domain: Box, pattern: str) -> None:
        self.domain = domain
        cell = np.array(["RGB".index(letter) for letter in pattern]).reshape(2, 2)
        rows, columns = np.arange(domain.top, domain.bottom), np.arange(domain.left, domain.right)
        colours = cell[np.ix_(rows % 2, columns % 2)]
        self.seen = (colours == np.arange(3)[:, None, None]).astype(np.float32)

    def forward(self, image: np.ndarray) -> np.ndarray:
        return (image * self.seen).sum(axis=0, keepdims=True)

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return data * self.seen

    def solver(self, known: np.ndarray) -> Solver:
        return orthonormal_solver(self, known)

    def first_guess(self, data: np.ndarray) -> np.ndarray:
        """Hamilton and Adams: green along the smoother direction; red and blue as differences from it."""
        mosaic = data[0]
        estimates = []
        roughness = []
        for axis in (0, 1):
            far_before, before, _, after, far_after = _neighbours(mosaic, axis, 2)
            curvature = 2 * mosaic - far_before - far_after
            estimates.append((before + after) / 2 + curvature / 4)
            roughness.append(np.abs(before - after) + np.abs(curvature))
        # A soft choice: a hard one would let rounding decide between two quite different values.
        down, across = (np.square(np.square(_tent(rough) / 4 + 1e-2)) for rough in roughness)
        between = (estimates[0] * across + estimates[1] * down) / (down + across)
        green = np.where(self.seen[1], mosaic, between)
        red, blue = (green + _tent((mosaic - green) * self.seen[channel]) for channel in (0, 2))
        return np.stack([red, green, blue])


def _neighbours(plane: np.ndarray, axis: int, radius: int) -> list[np.ndarray]:
    """The plane shifted by -radius to radius. Reflection about the edge pixel keeps the pattern's phase."""
    padded = np.pad(plane, [(radius, radius) if n == axis else (0, 0) for n in (0, 1)], "reflect")
    size = plane.shape[axis]
    return [padded[n : n + size] if axis == 0 else padded[:, n : n + size] for n in range(2 * radius + 1)]


def _tent(plane: np.ndarray) -> np.ndarray:
    """Bilinear interpolation of a plane that is zero but for every other row and column."""
    for axis in (0, 1):
        before, own, after = _neighbours(plane, axis, 1)
        plane = own + (before + after) / 2
    return plane
