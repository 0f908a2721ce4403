"""Nonlocal means (Buades, Coll and Morel, 2005), as in Lou, Zhang, Osher and Bertozzi (2010).

Each pixel becomes the weighted mean of its search window. Patches are compared in a lightly blurred
guide. For a distance t, and a Gaussian g that favours near pixels, the weight g exp(-t) is replaced by
(∜g - t/4)⁴, which is cheaper and ends.

In a stack the window is `slices` planes deep, and g is stretched to that depth.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from nltile.kernels.distances import FAR, STRIP_ROWS, as_rows, as_stack, comparison, margins_for
from nltile.kernels.means import TOGETHER, add_neighbours
from nltile.kernels.planes import along_z, bell, laid_out, smoothed
from nltile.kernels.simd import LANES, buffer, whole_vectors
from nltile.models.protocol import Data, Form, Model, Sums, Tuning, require
from nltile.models.splitting import anneal
from nltile.tiling.box import Halo
from nltile.tiling.frame import Frame

# Fitted by benchmarks/fit/nlmeans.py, like the default of h.
GUIDE_TAPS = bell(2, 0.6)
PATCH_TAPER = 0.3  # width of the Gaussian over a patch, as a share of its side
SPREAD = 0.7  # of the Gaussian that favours near neighbours, in search radii
OWN_WEIGHT = 0.35  # a pixel matches itself perfectly only because it shares its own noise
INVERSE_H = 0.7  # multiplies h under another operator

# Fitted by benchmarks/fit/stack_models.py, like h in each form.
CUBE_GUIDE_TAPS = bell(1, 0.48)  # along all three axes


@dataclass(frozen=True)
class NLMeans(Model):
    patch: int = 7
    search: int = 21
    h: float = 0.76  # in σ
    slices: int = 1  # planes searched, in a stack

    presets: ClassVar[dict[str, dict[str, Any]]] = {"fast": {"search": 13}, "best": {"search": 27}}
    stack_presets: ClassVar[dict[Form, dict[str, dict[str, Any]]]] = {
        Form.SLICES: {
            "balanced": {"patch": 5, "search": 13, "slices": 5, "h": 0.95},
            "fast": {"search": 7},
            "best": {"slices": 9},
        },
        Form.CUBES: {
            "balanced": {"patch": 3, "search": 11, "slices": 7, "h": 1.1},
            "fast": {"search": 7, "slices": 5},
            "best": {"search": 13, "slices": 9},
        },
    }

    def __post_init__(self) -> None:
        require("patch", self.patch, 1, 17, odd=True)
        require("search", self.search, 3, 65, odd=True)
        require("slices", self.slices, 1, 33, odd=True)
        require("h", self.h, 0.01, 100)

    @property
    def halos(self) -> Halo:
        compared = self.patch // 2 + len(self._guide_taps) // 2
        width = self.search // 2 + compared
        if self.form is Form.APART:
            return Halo.flat(width)
        return Halo(self.slices // 2 + (compared if self.form is Form.CUBES else 0), width, width)

    @property
    def _guide_taps(self) -> tuple[float, ...]:
        return CUBE_GUIDE_TAPS if self.form is Form.CUBES else GUIDE_TAPS

    def bytes_per_pixel(self, channels: int) -> int:
        # A stack's tiles are narrow: at a side of 100, margins double the size of a plane.
        return 8 + 24 * channels if self.form is Form.APART else 22 + 40 * channels

    def denoise(
        self, noisy: np.ndarray, estimate: np.ndarray | None, frame: Frame, tuning: Tuning
    ) -> tuple[np.ndarray, Sums]:
        return self._average(noisy, self._guide(noisy), frame), ()

    def invert(self, data: Data, estimate: np.ndarray | None, frame: Frame, number: int) -> np.ndarray:
        everywhere = replace(frame, keep=frame.read)

        def prior(source: np.ndarray, last: np.ndarray, level: float, count: int) -> np.ndarray:
            scale = np.float32(INVERSE_H * level)
            return self._average(source, self._guide(source / scale), everywhere)

        return anneal(data, prior, 1)

    def _guide(self, image: np.ndarray) -> np.ndarray:
        guide = smoothed(image, self._guide_taps)
        return along_z(guide, self._guide_taps) if self.form is Form.CUBES else guide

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
        columns = givers.left // LANES * LANES - padded.left, keep.right - padded.left
        cubes = self.form is Form.CUBES
        patches = comparison(guide, margins, self.patch, PATCH_TAPER * self.patch, 2 * self.h, cubes=cubes)
        source = laid_out(image, margins)
        totals, weights = buffer(*source.shape), buffer(*source.shape[1:])
        np.multiply(source, np.float32(OWN_WEIGHT), out=totals)
        weights.fill(OWN_WEIGHT)
        offsets, handicaps = _half_window(radius, 0 if self.form is Form.APART else self.slices // 2)
        work = buffer(len(offsets), TOGETHER, STRIP_ROWS, LANES), buffer(TOGETHER, STRIP_ROWS, LANES)
        depth = as_stack(image).shape[1]
        kept = np.isin(read.front + np.arange(depth), keep.planes)
        for z in range(depth):
            others = z + offsets[:, 0]
            # A pair of planes counts if both are there, and one is kept.
            used = (others >= 0) & (others < depth) & (kept[z] | kept.take(others, mode="clip"))
            add_neighbours(
                patches,
                as_rows(source),
                z * patches.plane_rows + edges - padded.top,
                columns,
                patches.steps(offsets[used]),
                handicaps[used],
                work,
                as_rows(totals),
                weights.reshape(-1, weights.shape[-1]),
            )
        return keep.cut(np.divide(totals, weights, out=totals), padded)


def _half_window(radius: int, z_radius: int) -> tuple[np.ndarray, np.ndarray]:
    """Every seventh offset, as (dz, dy, dx), and the handicaps of it and the six below."""
    offsets = np.array(
        [
            (dz, dy, dx)
            for dz in range(-z_radius, z_radius + 1)
            for dx in range(1 if dz < 0 else 0, radius + 1)
            for dy in range(-radius if dz or dx else 1, radius + 1, TOGETHER)
        ]
    )
    dz, dy, dx = offsets[:, :1], offsets[:, 1:2] + np.arange(TOGETHER), offsets[:, 2:]
    squares = (dz * radius / max(z_radius, 1)) ** 2 + dy**2 + dx**2
    handicaps = np.where(dy <= radius, 1 - np.exp(-squares / (8 * (SPREAD * radius) ** 2)), FAR)
    return offsets, handicaps.astype(np.float32)
