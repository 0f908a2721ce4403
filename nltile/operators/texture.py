"""Fill one wide hole with patches from a source, from coarse to fine (Wexler et al.; Newson et al.).

At the coarsest level the hole is a few patches wide, and is filled from its rim inward. Each level then
alternates between matching patches and averaging the matches. An average is mush, so in the end each pixel
takes the gradient of a single match.

Averages also resemble smooth sources most. So patches are compared in their roughness too, and smooth
sources are dearer.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from nltile.kernels.copying import SIDE, add_matches, improve_matches
from nltile.operators.poisson import integrated
from nltile.tiling.box import Box

# Fitted by benchmarks/fit/holes.py.
ROUGHNESS = 3.0  # its weight in a match
BOLDNESS = 0.7  # the power of its roughness by which a source that is smoother than most is dearer
# A source costs double at this many times the hole's depth: pitch and slant drift, but near copies stutter.
NEARNESS = 2.0
TRUST = 0.9  # in a pixel, against one that is a step nearer to the rim

DEPTH = 2 * SIDE  # of the hole at the coarsest level, at most
MOST_HALVINGS = 3
CONTEXT = SIDE << MOST_HALVINGS  # pixels around a hole that bear on its fill
FEWEST_SOURCES = 400  # patches, for a level to be of use
GUESSED = 4.0  # a source that lies all in narrow gaps costs this much more
STARTS = 4  # at the coarsest level; the one that matches best goes on
SWEEPS = (2, 4, 8, 12)  # by level; the coarsest has the last
TRIES = 8  # random ones, for each patch in a sweep
RIM_TRIES = 64  # the same, for a patch that has no match yet
JUMPS = 4099  # a prime, so that patches do not fall into step


@dataclass(frozen=True)
class Picture:
    box: Box
    values: np.ndarray  # (channel, y, x), with a smooth fill wherever nothing is known
    hole: np.ndarray  # to be filled; in a source, not to be copied
    guessed: np.ndarray  # the share of each pixel that was not known

    def cut(self, box: Box) -> Picture:
        index = box.in_plane(self.box)
        return Picture(box, self.values[index], self.hole[index], self.guessed[index])

    def with_roughness(self) -> Picture:
        """Two more channels: the mean size of the differences nearby, down and across."""
        clear = ~ndimage.maximum_filter(self.hole, 3)
        steps = (np.diff(self.values, axis=axis, append=self.values.take([-1], axis)) for axis in (1, 2))
        sizes = np.stack([np.linalg.norm(step, axis=0) * clear for step in steps])
        share = np.maximum(ndimage.uniform_filter(clear, SIDE, np.float32), 1e-3)
        roughness = ndimage.uniform_filter(sizes, SIDE, axes=(1, 2)) / share
        return replace(self, values=np.concatenate([self.values, ROUGHNESS * roughness], dtype=np.float32))

    def halved(self) -> Picture:
        hole = _halved(self.hole) > 0.25
        box = Box.of(hole.shape).placed_at(self.box.shrunk(2).start)
        return Picture(box, _halved(self.values), hole, _halved(self.guessed))

    def barred(self) -> np.ndarray:
        """The patches that cannot be sources. A gradient reads one pixel beyond a patch."""
        return np.asarray(
            ndimage.maximum_filter(self.hole, SIDE + 1, mode="constant", cval=True, origin=-(SIDE // 2))
        )


class Level:
    """A hole at one scale, with a match for each patch that meets it. Both pictures hold their roughness."""

    def __init__(self, target: Picture, source: Picture, random: np.random.Generator) -> None:
        self.random = random
        self.hole = target.hole
        self.image = target.values.copy()
        self.source = source.values
        self.depth = _depth(self.hole)
        own = target.box.relative_to(source.box.start)
        self.place = float(own.top), float(own.left), NEARNESS * float(self.depth.max() + SIDE)
        self.trust = np.float32(TRUST) ** np.minimum(self.depth, 4 * SIDE).astype(np.float32)
        prices = 1 + GUESSED * _patch_means(source.guessed)
        roughness = 1 + _patch_means(np.hypot(*self.source[-2:]))
        prices /= np.minimum(roughness, np.median(roughness[~source.hole])) ** BOLDNESS
        self.prices = np.where(source.barred(), np.float32(np.inf), prices).ravel()
        self.corners = _corners(_meets(self.hole))
        self.matches = random.choice(np.flatnonzero(np.isfinite(self.prices)), self.hole.size)
        self.costs = np.full(self.hole.size, np.inf, np.float32)
        reach = max(source.hole.shape) ** random.random(JUMPS)
        down, across = np.rint(reach * random.uniform(-1, 1, (2, JUMPS))).astype(np.int64)
        self.jumps = down * source.hole.shape[1] + across

    def grow_from_rim(self) -> None:
        """Layer by layer, comparing only what is known or filled already."""
        if self.hole.all():
            self._average(self.corners, np.ones(len(self.corners), np.float32), self.hole)
            return
        deepest = int(self.depth.max())
        thickness = min(math.ceil(deepest / DEPTH), SIDE // 2)
        for depth in range(1, deepest + 1, thickness):
            done = self.depth < depth
            layer = ~done & (self.depth < depth + thickness)
            corners = _corners(_meets(layer) & _meets(done))
            weights = self.trust * done
            for order in (1, -1):
                self._match(corners[::order], weights, RIM_TRIES)
            self._average(corners, self._votes(corners, weights), layer)

    def inherit(self, coarse: Level) -> None:
        """Each patch takes its parent's offset, doubled."""
        rows, columns = np.divmod(self.corners, self.hole.shape[1])
        above = np.minimum(rows // 2, coarse.hole.shape[0] - SIDE)
        beside = np.minimum(columns // 2, coarse.hole.shape[1] - SIDE)
        down, across = np.divmod(
            coarse.matches[above * coarse.hole.shape[1] + beside], coarse.source.shape[2]
        )
        matches = (rows + 2 * (down - above)) * self.source.shape[2] + columns + 2 * (across - beside)
        usable = np.isfinite(self.prices.take(matches, mode="clip"))
        self.matches[self.corners[usable]] = matches[usable]
        self._average(self.corners, _patch_means(self.trust).ravel()[self.corners], self.hole)

    def refine(self, sweeps: int) -> None:
        for sweep in range(sweeps):
            self._match(self.corners[:: (-1) ** sweep], self.trust, TRIES)
            self._average(self.corners, self._votes(self.corners, self.trust), self.hole)

    def misfit(self) -> float:
        return float(self.costs[self.corners].sum())

    def origins(self) -> np.ndarray:
        """Each pixel's place in the source, by the best patch that it lies well within. Flat indices."""
        height, width = self.hole.shape
        costs = self.costs.reshape(height, width) / _patch_means(self.trust)
        matches = self.matches.reshape(height, width)
        least = np.full((height, width), np.inf, np.float32)
        origins = np.zeros((height, width), np.int64)
        middle = (SIDE - 1) / 2
        for y, x in np.ndindex(SIDE, SIDE):
            corners, pixels = np.s_[: height - y, : width - x], np.s_[y:, x:]
            cost = costs[corners] * (1 + ((y - middle) ** 2 + (x - middle) ** 2) / SIDE)
            better = cost < least[pixels]
            np.copyto(least[pixels], cost, where=better)
            np.copyto(origins[pixels], matches[corners] + (y * self.source.shape[2] + x), where=better)
        return origins

    def _match(self, corners: np.ndarray, weights: np.ndarray, tries: int) -> None:
        jumps = self.random.permutation(self.jumps)
        improve_matches(
            self.image,
            weights,
            self.source,
            self.prices,
            self.place,
            corners.copy(),
            jumps,
            tries,
            self.matches,
            self.costs,
        )

    def _votes(self, corners: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """A patch counts by how much of it is trusted, and by how well it is matched."""
        trusted = _patch_means(weights).ravel()[corners]
        errors = self.costs[corners] / trusted
        return np.asarray(np.square(trusted / (1 + errors / (np.median(errors) + 1e-3))), np.float32)

    def _average(self, corners: np.ndarray, votes: np.ndarray, where: np.ndarray) -> None:
        sums = np.zeros((len(self.image) + 1, *self.hole.shape), np.float32)
        add_matches(self.source, corners, self.matches, votes, sums)
        np.divide(sums[:-1], sums[-1], out=self.image, where=where & (sums[-1] > 0))


def textured(target: Picture, source: Picture) -> np.ndarray | None:
    """The target's values with its hole filled, or None if there is too little to copy."""
    if not _is_of_use(target, source):
        return None
    origins = _origins(target.with_roughness(), source.with_roughness())
    planes = []
    for smooth, plane in zip(target.values, source.values, strict=True):
        copy = plane.take(origins)
        down = plane.take(origins[:-1] + plane.shape[1]) - copy[:-1]
        across = plane.take(origins[:, :-1] + 1) - copy[:, :-1]
        planes.append(integrated(smooth, target.hole, copy, down, across))
    return np.stack(planes)


def _origins(target: Picture, source: Picture) -> np.ndarray:
    pyramid = [(target, source)]
    while len(pyramid) <= MOST_HALVINGS and _depth(target.hole).max() > DEPTH:
        target, source = target.halved(), source.halved()
        if not _is_of_use(target, source):
            break
        pyramid.append((target, source))
    random = np.random.default_rng(0)

    def started() -> Level:
        level = Level(*pyramid[-1], random)
        level.grow_from_rim()
        level.refine(SWEEPS[-1])
        return level

    starts = STARTS if _depth(pyramid[-1][0].hole).max() <= DEPTH else 1  # or the rim says too little
    level = min((started() for _ in range(starts)), key=Level.misfit)
    for halvings in reversed(range(len(pyramid) - 1)):
        coarse, level = level, Level(*pyramid[halvings], random)
        level.inherit(coarse)
        level.refine(SWEEPS[halvings])
    return level.origins()


def _is_of_use(target: Picture, source: Picture) -> bool:
    has_patches = min(target.hole.shape) >= SIDE and target.hole.any()
    return bool(has_patches and np.count_nonzero(~source.barred()) >= FEWEST_SOURCES)


def _depth(hole: np.ndarray) -> np.ndarray:
    """In steps from the rim. Without a rim, all is equally deep."""
    if hole.all():
        return np.full(hole.shape, max(hole.shape))
    return np.asarray(ndimage.distance_transform_cdt(hole, "chessboard"))


def _patch_means(plane: np.ndarray) -> np.ndarray:
    return np.asarray(ndimage.uniform_filter(plane, SIDE, np.float32, origin=-(SIDE // 2)))


def _meets(marked: np.ndarray) -> np.ndarray:
    """Whether each patch holds a marked pixel."""
    return _patch_means(marked) > 0.5 / SIDE**2


def _corners(chosen: np.ndarray) -> np.ndarray:
    """Of the chosen patches that lie within the plane."""
    rows, columns = np.nonzero(chosen[: 1 - SIDE, : 1 - SIDE])
    return rows * chosen.shape[1] + columns


def _halved(image: np.ndarray) -> np.ndarray:
    """Blurred first, so that thin lines look the same wherever they fall on the grid."""
    for axis in (-2, -1):
        blurred = ndimage.correlate1d(image, np.array([1, 3, 3, 1]) / 8, axis, np.float32, origin=-1)
        image = blurred.take(range(0, image.shape[axis], 2), axis)
    return image
