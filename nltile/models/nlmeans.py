"""Nonlocal means (Buades, Coll and Morel, 2005), as in Lou, Zhang, Osher and Bertozzi (2010).

Each pixel becomes the weighted mean of its search window. Patches are compared in a lightly blurred
guide. For a distance t, and a Gaussian g that favours near pixels, the weight g exp(-t) is replaced by
(∜g - t/4)⁴, which is cheaper and ends.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from nltile.kernels.distances import FAR, STRIP_ROWS, comparison, margins_for
from nltile.kernels.means import TOGETHER, add_neighbours
from nltile.kernels.planes import bell, laid_out, smoothed
from nltile.kernels.simd import LANES, buffer, whole_vectors
from nltile.models.protocol import Data, Model, Sums, Tuning, require
from nltile.models.splitting import anneal
from nltile.tiling.frame import Frame

# Fitted by benchmarks/fit/nlmeans.py, like the default of h.
GUIDE_TAPS = bell(2, 0.6)
PATCH_TAPER = 0.3  # width of the Gaussian over a patch, as a share of its side
SPREAD = 0.7  # of the Gaussian that favours near neighbours, in search radii
OWN_WEIGHT = 0.35  # a pixel matches itself perfectly only because it shares its own noise
INVERSE_H = 0.7  # multiplies h under another operator


@dataclass(frozen=True)
class NLMeans(Model):
    patch: int = 7
    search: int = 21
    h: float = 0.76  # in σ

    presets: ClassVar[dict[str, dict[str, Any]]] = {"fast": {"search": 13}, "best": {"search": 27}}

    def __post_init__(self) -> None:
        require("patch", self.patch, 1, 17, odd=True)
        require("search", self.search, 3, 65, odd=True)
        require("h", self.h, 0.01, 100)

    @property
    def halo(self) -> int:
        return self.search // 2 + self.patch // 2 + len(GUIDE_TAPS) // 2

    def bytes_per_pixel(self, channels: int) -> int:
        return 8 + 24 * channels

    def denoise(
        self, noisy: np.ndarray, estimate: np.ndarray | None, frame: Frame, tuning: Tuning
    ) -> tuple[np.ndarray, Sums]:
        return self._average(noisy, smoothed(noisy, GUIDE_TAPS), frame), ()

    def invert(self, data: Data, estimate: np.ndarray | None, frame: Frame, number: int) -> np.ndarray:
        everywhere = replace(frame, keep=frame.read)

        def prior(source: np.ndarray, last: np.ndarray, level: float, count: int) -> np.ndarray:
            scale = np.float32(INVERSE_H * level)
            return self._average(source, smoothed(source / scale, GUIDE_TAPS), everywhere)

        return anneal(data, prior, 1)

    def _average(self, image: np.ndarray, guide: np.ndarray, frame: Frame) -> np.ndarray:
        radius = self.search // 2
        keep, read = frame.keep, frame.read
        margins = margins_for(radius + TOGETHER + self.patch // 2)
        # Strips and bands follow whole-image coordinates, so that every tile adds in the same order.
        margins = (margins[0], whole_vectors(margins[1]) + read.left % LANES, *margins[2:])
        padded = read.moved(-margins[0], -margins[1])
        givers = keep.grown(radius) & read
        edges = np.unique(
            np.clip(np.arange(0, givers.bottom + STRIP_ROWS, STRIP_ROWS), givers.top, givers.bottom)
        )
        offsets, handicaps = _half_window(radius)
        source = laid_out(image, margins)
        totals, weights = buffer(*source.shape), buffer(*source.shape[1:])
        np.multiply(source, np.float32(OWN_WEIGHT), out=totals)
        weights.fill(OWN_WEIGHT)
        add_neighbours(
            comparison(guide, margins, self.patch, PATCH_TAPER * self.patch, 2 * self.h),
            tuple(source),
            edges - padded.top,
            (givers.left // LANES * LANES - padded.left, keep.right - padded.left),
            offsets,
            handicaps,
            (buffer(len(offsets), TOGETHER, STRIP_ROWS, LANES), buffer(TOGETHER, STRIP_ROWS, LANES)),
            tuple(totals),
            weights,
        )
        return np.divide(totals, weights, out=totals)[keep.in_plane(padded)]


def _half_window(radius: int) -> tuple[np.ndarray, np.ndarray]:
    """Every seventh offset, and the handicaps of it and the six below."""
    offsets = np.array(
        [(dy, dx) for dx in range(radius + 1) for dy in range(-radius if dx else 1, radius + 1, TOGETHER)]
    )
    dy, dx = offsets[:, :1] + np.arange(TOGETHER), offsets[:, 1:]
    handicaps = np.where(dy <= radius, 1 - np.exp(-(dy**2 + dx**2) / (8 * (SPREAD * radius) ** 2)), FAR)
    return offsets, handicaps.astype(np.float32)
