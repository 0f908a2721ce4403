"""Fill one wide hole with patches from a source, from coarse to fine (Wexler et al.; Newson et al.).

At the coarsest level the hole is a few patches wide, and is filled from its rim inward. Each level then
alternates between matching patches and averaging the matches. An average is mush, so in the end each pixel
takes the gradient of a single match.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from nltile.kernels.copying import SIDE, add_matches, improve_matches
from nltile.operators.poisson import integrated

# Fitted by benchmarks/fit/holes.py.
ROUGHNESS = 3.0  # the weight of fine contrast in a match; without it, blurred patches choose smooth sources
DEPTH = 16.0  # of the hole at the coarsest level, at most
TRUST = 0.8  # in a pixel, against one that is a step nearer to the rim

MOST_HALVINGS = 3
CONTEXT = SIDE << MOST_HALVINGS  # pixels around a hole that bear on its fill
FEWEST_SOURCES = 400  # patches, for a level to be of use
GUESSED = 4.0  # a source that is all guessed costs this much more
STARTS = 4  # at the coarsest level; the one that matches best goes on
SWEEPS = (2, 4, 8, 12)  # by level
TRIES = 8  # random ones, for each patch in a sweep
RIM_TRIES = 64  # the same, for a patch that has no match yet
JUMPS = 4099  # a prime, so that no two patches nearby try the same


@dataclass(frozen=True)
class Picture:
    values: np.ndarray  # (channel, y, x), with a smooth fill wherever nothing is known
    hole: np.ndarray  # to be filled; in a source, not to be copied
    guessed: np.ndarray  # the share of each pixel that lies in a narrow gap

    def cut(self, index: tuple[Any, ...]) -> "Picture":
        return Picture(self.values[index], self.hole[index], self.guessed[index])

    def with_roughness(self) -> "Picture":
        """Two more channels: the mean size of the differences nearby, down and across."""
        clear = ~ndimage.maximum_filter(self.hole, 3)
        share = np.maximum(ndimage.uniform_filter(clear.astype(np.float32), SIDE), 1e-3)
        planes = []
        for axis in (1, 2):
            steps = np.diff(self.values, axis=axis, append=self.values.take([-1], axis))
            planes.append(
                ROUGHNESS * ndimage.uniform_filter(np.linalg.norm(steps, axis=0) * clear, SIDE) / share
            )
        return Picture(np.concatenate([self.values, planes], dtype=np.float32), self.hole, self.guessed)

    def halved(self) -> "Picture":
        return Picture(_halved(self.values), _halved(self.hole) > 0.25, _halved(self.guessed))

    def prices(self) -> np.ndarray:
        """Of each patch as a source. A gradient reads one pixel beyond it."""
        barred = ndimage.maximum_filter(self.hole, SIDE + 1, mode="constant", cval=True, origin=-(SIDE // 2))
        return np.where(barred, np.float32(np.inf), 1 + GUESSED * _patch_means(self.guessed))

    @property
    def sources(self) -> int:
        return int(np.isfinite(self.prices()).sum())


class Level:
    def __init__(self, target: Picture, source: Picture, random: np.random.Generator) -> None:
        self.random = random
        self.hole = target.hole
        self.image = target.values.copy()
        self.source = source.values
        self.prices = source.prices().ravel()
        self.depth = _depth(self.hole)
        self.trust = (TRUST ** np.minimum(self.depth, 4 * SIDE)).astype(np.float32)
        self.corners = self._patches(_patch_means(self.hole) > 1e-3)
        self.matches = random.choice(np.flatnonzero(np.isfinite(self.prices)), self.hole.size)
        self.costs = np.full(self.hole.size, np.inf, np.float32)
        reach = max(source.hole.shape) ** random.random(JUMPS)
        down, across = np.rint(reach * random.uniform(-1, 1, (2, JUMPS))).astype(np.int64)
        self.jumps = down * source.hole.shape[1] + across

    def grow_from_rim(self) -> None:
        """Layer by layer, comparing only what is known or filled already."""
        if self.hole.all():
            self._average(self.corners, np.ones_like(self.trust), self.hole, judged=False)
            return
        deepest = int(self.depth.max())
        thickness = min(math.ceil(deepest / DEPTH), SIDE // 2)
        for depth in range(1, deepest + 1, thickness):
            layer = (self.depth >= depth) & (self.depth < depth + thickness)
            weights = self.trust * (self.depth < depth)
            corners = self._patches((_patch_means(layer) > 1e-3) & (_patch_means(self.depth < depth) > 1e-3))
            for order in (corners, corners[::-1].copy()):
                self._match(order, weights, RIM_TRIES)
            self._average(corners, weights, layer)

    def inherit(self, coarse: "Level") -> None:
        rows, columns = np.divmod(self.corners, self.hole.shape[1])
        last_row, last_column = (size - SIDE for size in coarse.hole.shape)
        above, beside = np.minimum(rows // 2, last_row), np.minimum(columns // 2, last_column)
        parents = above * coarse.hole.shape[1] + beside
        down, across = np.divmod(coarse.matches[parents], coarse.source.shape[2])
        matches = (2 * (down - above) + rows) * self.source.shape[2] + 2 * (across - beside) + columns
        usable = np.isfinite(self.prices.take(matches, mode="clip"))
        self.matches[self.corners[usable]] = matches[usable]
        self._average(self.corners, self.trust, self.hole, judged=False)

    def refine(self, sweeps: int) -> None:
        for sweep in range(sweeps):
            self._match(self.corners[:: (-1) ** sweep].copy(), self.trust, TRIES)
            self._average(self.corners, self.trust, self.hole)

    @property
    def misfit(self) -> float:
        return float(self.costs[self.corners].sum())

    def origins(self) -> np.ndarray:
        """For each pixel in or beside the hole, its place in the source, by the best patch that it is in."""
        height, width = self.hole.shape
        costs = self.costs.reshape(height, width) / np.maximum(_patch_means(self.trust), 1e-9)
        matches = self.matches.reshape(height, width)
        least = np.full((height, width), np.inf, np.float32)
        origins = np.zeros((height, width), np.int64)
        middle = (SIDE - 1) / 2
        for y, x in np.ndindex(SIDE, SIDE):
            corners, pixels = np.s_[: height - y, : width - x], np.s_[y:, x:]
            off_centre = 1 + ((y - middle) ** 2 + (x - middle) ** 2) / SIDE
            cost = costs[corners] * off_centre
            better = cost < least[pixels]
            np.copyto(least[pixels], cost, where=better)
            np.copyto(origins[pixels], matches[corners] + y * self.source.shape[2] + x, where=better)
        return origins

    def _patches(self, chosen: np.ndarray) -> np.ndarray:
        """Those that lie within the target."""
        chosen[1 - SIDE :] = chosen[:, 1 - SIDE :] = False
        return np.flatnonzero(chosen)

    def _match(self, corners: np.ndarray, weights: np.ndarray, tries: int) -> None:
        jumps = self.random.permutation(self.jumps)
        improve_matches(
            self.image, weights, self.source, self.prices, corners, jumps, tries, self.matches, self.costs
        )

    def _average(
        self, corners: np.ndarray, weights: np.ndarray, where: np.ndarray, *, judged: bool = True
    ) -> None:
        """A patch counts by how much of it is trusted, and by how well it is matched."""
        votes = _patch_means(weights).ravel()[corners]
        if judged:
            errors = self.costs[corners] / votes
            votes = votes**2 / (1 + errors / (np.median(errors) + 1e-6)) ** 2
        sums = np.zeros((len(self.image) + 1, *self.hole.shape), np.float32)
        add_matches(self.source, corners, self.matches, votes, sums)
        np.divide(sums[:-1], sums[-1], out=self.image, where=where & (sums[-1] > 0))


def textured(target: Picture, source: Picture) -> np.ndarray | None:
    """The target's values with its hole filled, or None if there is too little to copy."""
    if min(target.hole.shape) < SIDE or source.sources < FEWEST_SOURCES:
        return None
    pyramid = [(target.with_roughness(), source.with_roughness())]
    while len(pyramid) <= MOST_HALVINGS and _depth(pyramid[-1][0].hole).max() > DEPTH:
        smaller, smaller_source = (picture.halved() for picture in pyramid[-1])
        if min(smaller.hole.shape) < SIDE or smaller_source.sources < FEWEST_SOURCES:
            break
        pyramid.append((smaller, smaller_source))
    random = np.random.default_rng(0)

    def started() -> Level:
        level = Level(*pyramid[-1], random)
        level.grow_from_rim()
        level.refine(SWEEPS[-1])
        return level

    starts = STARTS if _depth(pyramid[-1][0].hole).max() <= DEPTH else 1  # or the rim says too little
    level = min((started() for _ in range(starts)), key=lambda level: level.misfit)
    for number in reversed(range(len(pyramid) - 1)):
        coarse, level = level, Level(*pyramid[number], random)
        level.inherit(coarse)
        level.refine(SWEEPS[number])
    origins = level.origins()
    planes = []
    for smooth, plane, copy in zip(target.values, source.values, level.image, strict=False):
        down = plane.take(origins[:-1] + plane.shape[1]) - plane.take(origins[:-1])
        across = plane.take(origins[:, :-1] + 1) - plane.take(origins[:, :-1])
        planes.append(integrated(smooth, target.hole, copy, down, across))
    return np.stack(planes)


def _depth(hole: np.ndarray) -> np.ndarray:
    """In steps from the rim. Without a rim, all is equally deep."""
    if hole.all():
        return np.full(hole.shape, max(hole.shape))
    return np.asarray(ndimage.distance_transform_cdt(hole, "chessboard"))


def _patch_means(plane: np.ndarray) -> np.ndarray:
    return np.asarray(ndimage.uniform_filter(plane, SIDE, np.float32, origin=-(SIDE // 2)))


def _halved(image: np.ndarray) -> np.ndarray:
    """Blurred first, so that thin lines look the same wherever they fall on the grid."""
    for axis in (-2, -1):
        blurred = ndimage.correlate1d(image, np.array([1, 3, 3, 1]) / 8, axis, np.float32, origin=-1)
        image = blurred.take(range(0, image.shape[axis], 2), axis)
    return image
