"""What workers run. Each takes a tile's index, reads and writes its own pixels, and may run twice."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from nltile.engine.executors import Result
from nltile.engine.pieces import Pieces
from nltile.engine.plan import Plan
from nltile.engine.recipe import ESTIMATE, Reader, Reduction
from nltile.engine.stores import Store
from nltile.images.image import Image
from nltile.images.opening import Source
from nltile.tiling.box import Box


class Total(NamedTuple):
    """The sums of a round's tiles, as an image of one pixel."""

    sums: tuple[float, ...]

    def read(self, box: Box) -> np.ndarray:
        return np.reshape(self.sums, (len(self.sums), 1, 1, 1))


@dataclass(frozen=True)
class Work:
    plan: Plan
    inputs: dict[str, Source | Image | Pieces | Total]  # an open Image only where tiles run in this process

    def reading(self, name: str, source: Pieces | Total) -> Work:
        return replace(self, inputs=self.inputs | {name: source})

    @cached_property
    def _opened(self) -> Callable[[str], Image | Pieces | Total]:
        """Each input when it is first read."""
        return cache(
            lambda name: source.open() if isinstance(source := self.inputs[name], Source) else source
        )

    def reader(self) -> Reader:
        """For one tile. It keeps the last box of each input."""
        last: dict[str, tuple[Box, np.ndarray]] = {}

        def read(name: str, box: Box) -> np.ndarray:
            if name not in last or box & last[name][0] != box:
                last[name] = box, self._opened(name).read(box)
            held, pixels = last[name]
            return pixels[box.within(held)]

        return read


def restore_tile(work: Work, number: int, store: Store, index: int) -> Result:
    tile = store.grid[index]
    frame = work.plan.frame(tile, number)
    read = work.reader()
    piece, sums = work.plan.recipe.restore(read, frame, number)
    change = (
        float(np.square(piece[:, :, ::4] - read(ESTIMATE, frame.keep)[:, :, ::4]).mean()) if number else 0.0
    )
    if len(work.plan.rounds) == 1:
        piece = work.plan.recipe.finish(read, piece, frame.keep)[tile.core.within(frame.keep)]
    return Result(store.write(tile, piece), sums, change)


def reduce_tile(reader: Callable[[], Reader], reduction: Reduction, total: Pieces, index: int) -> Result:
    assert reduction.measure is not None
    tile = total.grid[index]
    return Result(total.write(tile, reduction.measure(reader(), tile.core)))


def copy_tile(work: Work, name: str, zoom: int, store: Store, index: int) -> Result:
    """Of an input that is carried over, with each pixel repeated `zoom` times along y and x."""
    tile = store.grid[index]
    small = tile.core.shrunk(zoom)
    pixels = work.reader()(name, small).repeat(zoom, axis=2).repeat(zoom, axis=3)
    return Result(store.write(tile, pixels[tile.core.within(small.scaled(zoom))]))


def blend_tile(work: Work, store: Store, index: int) -> Result:
    tile = store.grid[index]
    box = work.plan.whole.around(tile.core, work.plan.recipe.margin)
    read = work.reader()
    pixels = work.plan.recipe.finish(read, read(ESTIMATE, box), box)
    return Result(store.write(tile, pixels[tile.core.within(box)]))
