"""Nonlocal means (Buades, Coll and Morel, 2005), as in Lou, Zhang, Osher and Bertozzi (2010).

Each pixel becomes the weighted mean of its search window. Patches are compared in a lightly blurred
guide, and the weight exp(-t) is replaced by (1 - t/4)⁴, which is cheaper and ends.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from nltile.box import Box
from nltile.kernels.distances import STRIP_ROWS
from nltile.kernels.means import add_neighbours
from nltile.kernels.planes import bell, laid_out, smoothed
from nltile.kernels.simd import LANES, buffer, whole_vectors
from nltile.models.protocol import Data, Frame, Sums, Tuning, require
from nltile.models.splitting import anneal

GUIDE_TAPS = bell(2, 0.6)
GUIDE_VARIANCE = float(np.sum(np.square(GUIDE_TAPS))) ** 2  # of the noise that the guide keeps
OWN_WEIGHT = 0.5  # a pixel matches itself perfectly only because it shares its own noise


@dataclass(frozen=True)
class NLMeans:
    patch: int = 7
    search: int = 21
    h: float = 0.6  # in σ

    presets: ClassVar[dict[str, dict[str, Any]]] = {"fast": {"search": 13}, "best": {"search": 27}}
    rounds: ClassVar[int] = 1
    inverse_rounds: ClassVar[int] = 1

    def __post_init__(self) -> None:
        require(self, "patch", 1, 17, odd=True)
        require(self, "search", 3, 65, odd=True)
        require(self, "h", 0.01, 100)

    @property
    def halo(self) -> int:
        return self.search // 2 + self.patch // 2 + len(GUIDE_TAPS) // 2

    def bytes_per_pixel(self, channels: int) -> int:
        return 8 + 24 * channels

    def tune(self, last: Tuning | None, totals: Sums) -> Tuning:
        return {}

    def denoise(
        self, noisy: np.ndarray, estimate: np.ndarray | None, frame: Frame, tuning: Tuning
    ) -> tuple[np.ndarray, Sums]:
        return self._average(noisy, smoothed(noisy, GUIDE_TAPS), frame), ()

    def invert(self, data: Data, estimate: np.ndarray | None, frame: Frame, number: int) -> np.ndarray:
        everywhere = replace(frame, keep=frame.read)

        def prior(source: np.ndarray, last: np.ndarray, level: float, count: int) -> np.ndarray:
            scale = np.float32(0.7 * level)
            return self._average(source, smoothed(source / scale, GUIDE_TAPS), everywhere)

        return anneal(data, prior, 1)

    def _average(self, image: np.ndarray, guide: np.ndarray, frame: Frame) -> np.ndarray:
        radius, channels, keep, read = self.search // 2, len(image), frame.keep, frame.read
        # Strips and bands follow whole-image coordinates, so that every tile adds in the same order.
        top, bottom = keep.top - radius, keep.bottom + radius
        left, right = (keep.left - radius) // LANES * LANES, whole_vectors(keep.right)
        spare = whole_vectors(self.halo + LANES + 2)
        padded = Box(top, left, bottom, right).grown(spare)
        held = read & padded
        margins = (
            held.top - padded.top,
            held.left - padded.left,
            padded.bottom - held.bottom,
            padded.right - held.right,
        )
        source = laid_out(image[held.within(read)], margins)
        edges = np.unique([top, *range(-(-top // STRIP_ROWS) * STRIP_ROWS, bottom, STRIP_ROWS), bottom])
        offsets, closeness = _half_window(radius)
        totals, weights = buffer(*source.shape), buffer(*source.shape[1:])
        add_neighbours(
            tuple(laid_out(guide[held.within(read)], margins)),
            tuple(source),
            edges - padded.top,
            (left - padded.left, right - padded.left),
            offsets,
            closeness,
            bell(self.patch // 2, 0.3 * self.patch),
            2 * GUIDE_VARIANCE * channels,
            4 * self.h**2 * channels,
            (buffer(len(offsets), 3, STRIP_ROWS, LANES), buffer(3, STRIP_ROWS, LANES)),
            tuple(totals),
            weights,
        )
        kept = keep.within(padded)
        return (totals[kept] + np.float32(OWN_WEIGHT) * source[kept]) / (
            weights[kept] + np.float32(OWN_WEIGHT)
        )


def _half_window(radius: int) -> tuple[np.ndarray, np.ndarray]:
    """Every third offset, and for it and the two below the fourth root of a Gaussian over the window."""
    offsets = np.array(
        [(dy, dx) for dx in range(radius + 1) for dy in range(-radius if dx else 1, radius + 1, 3)]
    )
    dy, dx = offsets[:, :1] + np.arange(3), offsets[:, 1:]
    closeness = np.exp(-(dy**2 + dx**2) / (8 * (0.45 * radius) ** 2)) * (dy <= radius)
    return offsets, closeness.astype(np.float32)
