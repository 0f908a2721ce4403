"""Texture for wide holes, made before the rounds. To the model it is data, like the pixels around it.

The image is cut into cells that owe nothing to the tiles. They take four turns, as the squares of a 2 × 2
pattern do, so neighbours never work at once. A cell fills the holes that meet it, as far as it sees them,
and takes what earlier turns kept as given.
"""

from collections.abc import Iterator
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
OVERHANG = 128  # that a cell keeps around itself; a hole no larger is never shared between cells
MARGIN = OVERHANG + 96  # that it sees
SLOT = CELL + 2 * OVERHANG
WIDE = 22  # a hole is, if it has a pixel deeper than this. That pixel's block in the overview is empty.
SKIRT = 32  # around such pixels, which takes in the corners of a square
GAP = 6  # the depth up to which a smooth fill may be copied
SEARCH = 128  # around a hole, for sources
FAR_SEARCH = 192  # around the nearest known pixel, if a hole has few sources beside it
BYTES, CHANNEL_BYTES = 170, 40  # for each pixel that a cell sees, and for each of its channels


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
        usual = partial(
            Reduction, channels=channels, sparse=True, most_bytes=seen * (BYTES + CHANNEL_BYTES * channels)
        )
        reductions = []
        for turn, (down, across) in enumerate(TURNS):
            _, rows, columns = Grid(self.plane, CELL).shape
            slots = Box.of((len(range(down, rows, 2)), len(range(across, columns, 2))))
            if slots.area:
                _, last = self._kept_and_stored(2 * slots.bottom - 2 + down, 2 * slots.right - 2 + across)
                grid = Grid(Box.plane(0, 0, last.bottom, last.right).at(0, image.shape[0]), SLOT)
                reductions.append(usual(_name(turn), grid, partial(self._cell, turn)))
        return reductions

    def made(self, read: Reader, box: Box, turns: int = len(TURNS)) -> np.ndarray:
        """What the first turns made of a box of a plane."""
        values = np.zeros((self.overview.channels, *box.plane_shape), np.float32)
        for cell in Grid(self.plane, CELL).touching(box.grown(OVERHANG)):
            row, column = cell.core.top // CELL, cell.core.left // CELL
            if (turn := TURNS.index((row % 2, column % 2))) < turns:
                kept, stored = self._kept_and_stored(row, column)
                part = kept & box
                values[part.in_plane(box)] += read(
                    _name(turn), part.relative_to(kept.start).placed_at(stored.start)
                )
        return values

    def _kept_and_stored(self, row: int, column: int) -> tuple[Box, Box]:
        """A cell with its overhang: where it lies in the plane, and where in its turn's total."""
        kept = Box.of((CELL, CELL)).moved(row * CELL, column * CELL).grown(OVERHANG) & self.plane
        return kept, Box.of(kept.plane_shape).moved(row // 2 * SLOT, column // 2 * SLOT)

    def _cell(self, turn: int, read: Reader, slot: Box) -> np.ndarray:
        read = plane_reader(read, slot.front)
        row = 2 * (slot.top // SLOT) + TURNS[turn][0]
        column = 2 * (slot.left // SLOT) + TURNS[turn][1]
        cell = Box.of((CELL, CELL)).moved(row * CELL, column * CELL) & self.plane
        kept, _ = self._kept_and_stored(row, column)
        values = np.zeros((self.overview.channels, *slot.plane_shape), np.float32)
        if self.overview.empty(read, 1, (cell.grown(SKIRT) & self.plane).shrunk(FACTOR)).any():
            for near, filled in self._fills(read, cell, turn):
                part = near & kept
                values[part.in_plane(kept)] += part.cut(filled, near)
        return values[:, None]

    def _fills(self, read: Reader, cell: Box, turn: int) -> Iterator[tuple[Box, np.ndarray]]:
        """For what is left of each wide hole that meets a cell: a box, and the fill in it."""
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
            target = replace(seen, hole=hole).cut(near)
            source = seen.cut(bounds.grown(SEARCH) & window)
            filled = textured(target, self._with_enough(read, source, target, bounds & cell))
            if filled is not None:
                filled[filled == 0] = np.finfo(np.float32).tiny
                yield near, np.where(target.hole, filled, 0)

    def _picture(self, read: Reader, box: Box) -> tuple[Picture, np.ndarray]:
        """A box as a source, and its wide holes."""
        values, known = self.overview.filled(read, box, list(range(self.overview.channels)))
        missing = np.asarray(~known.any(axis=0))
        depth = _distance_to(~missing)
        wide = missing & (_distance_to(depth > WIDE) <= SKIRT)
        guessed = np.asarray(np.mean(~known, axis=0), np.float32)
        return Picture(box, values.copy(), wide | (depth > GAP), guessed), wide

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


def _distance_to(marked: np.ndarray) -> np.ndarray:
    if not marked.any():
        return np.full(marked.shape, np.inf, np.float32)
    return np.asarray(ndimage.distance_transform_edt(~marked), np.float32)
