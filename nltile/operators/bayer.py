"""A colour filter array: each pixel sees one of red, green and blue."""

from collections.abc import Sequence

import numpy as np

from nltile.operators.protocol import Solver, dual_solver
from nltile.tiling.box import Box


class Bayer:
    """The image is balanced, and the data see each colour times its gain.

    So the noise stays as the sensor made it, and the data step trusts a weak colour less.
    """

    def __init__(self, domain: Box, pattern: str, gains: Sequence[float] = (1, 1, 1)) -> None:
        self.domain = domain
        colours = over(domain, colours_of(pattern))
        self.seen = (colours == np.arange(3)[:, None, None]).astype(np.float32)
        self.gain = np.array(gains, np.float32)[colours]

    def forward(self, image: np.ndarray) -> np.ndarray:
        return (image * self.seen).sum(axis=0, keepdims=True) * self.gain

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return data * self.gain * self.seen

    def solver(self, known: np.ndarray) -> Solver:
        power = np.square(self.gain)  # A Aᵀ is diagonal
        return dual_solver(
            self.adjoint, lambda residual, ridge: residual * known / (power + np.float32(ridge))
        )

    def first_guess(self, data: np.ndarray) -> np.ndarray:
        """Hamilton and Adams: green along the smoother direction; red and blue as differences from it."""
        mosaic = data[0] / self.gain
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


def colours_of(pattern: str) -> list[int]:
    """The channel that each position of the cell sees, row by row."""
    return ["RGB".index(letter) for letter in pattern]


def over(box: Box, cell: Sequence[float] | np.ndarray) -> np.ndarray:
    """A value for each position of the cell, repeated over a box."""
    rows, columns = np.arange(box.top, box.bottom), np.arange(box.left, box.right)
    return np.reshape(cell, (2, 2))[np.ix_(rows % 2, columns % 2)]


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
