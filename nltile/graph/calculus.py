"""A weighted graph on pixels, with the gradient and divergence of Gilboa and Osher (2008)."""

import math
from dataclasses import dataclass

import numpy as np

from nltile.errors import InputError
from nltile.kernels import calculus as loops
from nltile.kernels.planes import laid_out
from nltile.kernels.simd import LANES, buffer, whole_vectors


def flat_offsets(steps: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Steps (dz, dy, dx), as offsets in a laid-out image of this shape."""
    stride = whole_vectors(shape[-1])
    offsets = steps @ np.array([shape[-2] * stride, stride, 1], np.int64)
    if np.abs(offsets).max(initial=0) > np.iinfo(np.int32).max:
        raise InputError("A tile's planes are too large to be joined; choose a smaller tile or fewer slices.")
    return offsets.astype(np.int32)


@dataclass(frozen=True)
class Graph:
    """A fixed number of directed edges from each pixel, laid out as `kernels.calculus` describes."""

    shape: tuple[int, ...]  # (y, x) or (z, y, x)
    offsets: np.ndarray
    roots: np.ndarray  # at most 1; 0 marks an absent edge

    @property
    def stride(self) -> int:
        return whole_vectors(self.shape[-1])

    @property
    def rows(self) -> int:
        return math.prod(self.shape[:-1])

    def lay_out(self, image: np.ndarray) -> np.ndarray:
        return laid_out(image, stride=self.stride).reshape(len(image), self.rows, self.stride)

    def plain(self, laid: np.ndarray) -> np.ndarray:
        """The inverse of `lay_out`, as a view."""
        return laid.reshape(*laid.shape[:-2], *self.shape[:-1], self.stride)[..., : self.shape[-1]]

    def zero_field(self, channels: int) -> np.ndarray:
        rows, vectors, slots, _ = self.roots.shape
        return buffer(rows, vectors, channels, slots, LANES)

    def by_pixel(self, edges: np.ndarray) -> np.ndarray:
        """From (..., y, vector, slot, lane) to (..., y, x, slot)."""
        return edges.swapaxes(-1, -2).reshape(*edges.shape[:-3], self.stride, -1)[..., : self.shape[-1], :]

    def reach(self) -> int:
        """The most rows that an edge goes up or down."""
        x = np.arange(self.stride).reshape(-1, 1, LANES)
        up, down = (x + self.offsets.min(axis=0)).min(), (x + self.offsets.max(axis=0)).max()
        return int(max(-(up // self.stride), down // self.stride))

    def degree(self) -> np.ndarray:
        """The sum of the roots of each pixel's edges, in and out, laid out."""
        out = buffer(self.rows, self.stride)
        loops.add_degree(self.offsets, self.roots, out)
        return out

    def squared_lengths(self, laid_out_image: np.ndarray) -> np.ndarray:
        """|∇u|² at each pixel, over all channels."""
        out = buffer(self.rows, self.stride)
        loops.squared_lengths(laid_out_image, self.offsets, self.roots, out)
        return self.plain(out)

    def gradient(self, image: np.ndarray) -> np.ndarray:
        """(u(y) - u(x)) √w(x, y) on each edge."""
        field = self.zero_field(len(image))
        loops.add_gradient(self.lay_out(image), self.offsets, self.roots, field)
        return field

    def divergence(self, field: np.ndarray) -> np.ndarray:
        """Minus the adjoint of the gradient."""
        out = buffer(field.shape[2], self.rows, self.stride)
        loops.add_divergence(field, self.offsets, self.roots, out)
        return self.plain(out)
