"""Texture for wide holes, made before the rounds. To the model it is data, like the pixels around it.

The image is cut into cells that owe nothing to the tiles. They take four turns, as the squares of a 2 × 2
pattern do, so neighbours never work at once. A cell fills its holes and their surroundings, keeps its own
part, and takes what earlier turns kept as given.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import ndimage

from nltile.engine.recipe import Reader, Reduction
from nltile.operators.filling import FACTOR
from nltile.operators.texture import CONTEXT, Picture, textured
from nltile.solve.overview import Overview
from nltile.solve.planar import plane_reader
from nltile.tiling.box import Box
from nltile.tiling.grid import Grid

CELL = 512
TURNS = ((0, 0), (0, 1), (1, 0), (1, 1))  # whether a cell's row and column are odd
MARGIN = 160  # that a cell sees around itself
WIDE = 22  # a hole is, if it has a pixel deeper than this. That pixel's block in the overview is empty.
SKIRT = 32  # around such pixels, which takes in the corners of a square
GAP = 6  # the depth up to which a smooth fill may be copied
SEARCH = 128  # around a hole, for sources
FAR_SEARCH = 192  # around the nearest known pixel, if a hole has few sources beside it
BYTES = 80, 36  # for each pixel that a cell sees, and for each of its channels


@dataclass(frozen=True)
class Invention:
    """A turn's total holds its cells side by side, with zero wherever nothing was filled."""

    overview: Overview

    @property
    def plane(self) -> Box:
        return self.overview.image.at(0)

    def reductions(self) -> list[Reduction]:
        image, channels = self.overview.image, self.overview.channels
        seen = (Box.of((CELL + 2 * MARGIN,) * 2) & self.plane).area
        most_bytes = seen * (BYTES[0] + BYTES[1] * channels)
        reductions = []
        for turn, odd in enumerate(TURNS):
            height, width = map(_packed_length, image.plane_shape, odd)
            if height and width:
                grid = Grid(Box.of((height, width)).at(0, image.shape[0]), CELL)
                measure = partial(self._cell, turn)
                reductions.append(Reduction(_name(turn), grid, measure, channels, most_bytes=most_bytes))
        return reductions

    def made(self, read: Reader, box: Box, turns: int = len(TURNS)) -> np.ndarray:
        """What the first turns made of a box of a plane."""
        values = np.zeros((self.overview.channels, *box.plane_shape), np.float32)
        for cell in Grid(self.plane, CELL).touching(box):
            row, column = cell.core.top // CELL, cell.core.left // CELL
            if (turn := TURNS.index((row % 2, column % 2))) < turns:
                part = cell.core & box
                packed = part.moved((row // 2 - row) * CELL, (column // 2 - column) * CELL)
                values[part.in_plane(box)] = read(_name(turn), packed)
        return values

    def _cell(self, turn: int, read: Reader, packed: Box) -> np.ndarray:
        read = plane_reader(read, packed.front)
        down, across = TURNS[turn]
        cell = packed.at(0).moved(packed.top + down * CELL, packed.left + across * CELL)
        kept = np.zeros((self.overview.channels, *cell.plane_shape), np.float32)
        if not self.overview.empty(read, 1, (cell.grown(SKIRT) & self.plane).shrunk(FACTOR)).any():
            return kept[:, None]
        window = cell.grown(MARGIN) & self.plane
        seen, wide = self._picture(read, window)
        earlier = self.made(read, window, turn)
        np.copyto(seen.values, earlier, where=earlier != 0)
        labels, _ = ndimage.label(wide & (earlier[0] == 0))
        del earlier
        for label, (rows, columns) in enumerate(ndimage.find_objects(labels), 1):
            hole = labels == label
            if not hole[cell.in_plane(window)].any():
                continue
            bounds = Box.plane(rows.start, columns.start, rows.stop, columns.stop).placed_at(window.start)
            near = bounds.grown(CONTEXT) & window
            target = replace(seen, hole=hole).cut(near.in_plane(window))
            source = seen.cut((bounds.grown(SEARCH) & window).in_plane(window))
            filled = textured(target, self._with_enough(read, source, target, bounds & cell))
            if filled is not None:
                filled[filled == 0] = np.finfo(np.float32).tiny
                part = near & cell
                np.copyto(part.cut(kept, cell), part.cut(filled, near), where=hole[part.in_plane(window)])
        return kept[:, None]

    def _picture(self, read: Reader, box: Box) -> tuple[Picture, np.ndarray]:
        """A box as a source, and its wide holes."""
        values, known = self.overview.filled(read, box, list(range(self.overview.channels)))
        missing = ~known.any(axis=0)
        depth = _distance_to(~missing)
        wide = missing & (_distance_to(depth > WIDE) <= SKIRT)
        guessed = np.mean(~known, axis=0, dtype=np.float32)
        return Picture(values.copy(), wide | (depth > GAP), guessed), wide

    def _with_enough(self, read: Reader, source: Picture, target: Picture, hole: Box) -> Picture:
        """The source, or one from further off that has more to give, made as bright as the hole."""
        usable = np.count_nonzero(~source.hole)
        if usable >= FAR_SEARCH**2 or (nearest := self.overview.nearest_known(read, hole)) is None:
            return source
        far, _ = self._picture(read, nearest.grown(FAR_SEARCH) & self.plane)
        if np.count_nonzero(~far.hole) <= 2 * usable:
            return source
        shift = target.values[:, target.hole].mean(axis=1) - far.values[:, ~far.hole].mean(axis=1)
        return replace(far, values=far.values + shift[:, None, None])


def _name(turn: int) -> str:
    return f"texture-{turn + 1}"


def _packed_length(size: int, odd: int) -> int:
    """Of every other cell along an axis."""
    pairs, rest = divmod(size, 2 * CELL)
    return pairs * CELL + min(max(rest - odd * CELL, 0), CELL)


def _distance_to(marked: np.ndarray) -> np.ndarray:
    if not marked.any():
        return np.full(marked.shape, np.inf, np.float32)
    return np.asarray(ndimage.distance_transform_edt(~marked), np.float32)
