"""What workers run. Each task takes a tile's index, reads and writes its own pixels, and may run twice."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nltile.engine.pieces import Pieces
from nltile.engine.plan import Plan
from nltile.engine.recipe import Reader, Recipe
from nltile.engine.stores import Shards, Store
from nltile.images.header import Header, quantised
from nltile.images.image import Image
from nltile.images.opening import Source
from nltile.models.protocol import Sums, Tuning
from nltile.tiling.box import Box
from nltile.tiling.grid import Tile


class Result(NamedTuple):
    checksum: int  # of what was stored
    sums: Sums = ()
    change: float = 0.0  # see Record


@dataclass(frozen=True)
class Work:
    inputs: dict[str, Source | Image | Pieces]  # an open Image only where tasks run in this process
    recipe: Recipe
    plan: Plan

    @cached_property
    def _opened(self) -> dict[str, Image | Pieces]:
        return {
            name: source.open() if isinstance(source, Source) else source
            for name, source in self.inputs.items()
        }

    def reader(self, tile: Tile) -> Reader:
        last: dict[str, tuple[Box, np.ndarray]] = {}

        def read(name: str, box: Box) -> np.ndarray:
            if name not in last or box & last[name][0] != box:
                last[name] = box, self._opened[name].read(tile.plane, box)
            return last[name][1][box.in_plane(last[name][0])]

        return read


def restore_tile(work: Work, before: Pieces | None, tuning: Tuning, store: Store, index: int) -> Result:
    tile = work.plan.grid[index]
    frame, read = work.plan.frame(tile), work.reader(tile)
    estimate = None if before is None else before.read(tile.plane, frame.read)
    piece, sums = work.recipe.restore(read, estimate, frame, tuning)
    change = (
        0.0
        if estimate is None
        else float(np.square(piece[:, ::4] - estimate[frame.keep.in_plane(frame.read)][:, ::4]).mean())
    )
    if not isinstance(store, Pieces):
        piece = work.recipe.finish(read, piece, frame.keep)[tile.core.in_plane(frame.keep)]
    return Result(store.write(tile, piece), sums, change)


def blend_tile(work: Work, pieces: Pieces, store: Store, index: int) -> Result:
    tile = work.plan.grid[index]
    box = tile.core.grown(work.plan.margin) & work.plan.grid.image
    pixels = work.recipe.finish(work.reader(tile), pieces.read(tile.plane, box), box)
    return Result(store.write(tile, pixels[tile.core.in_plane(box)]))


def reduce_tile(finer: Shards, coarser: Shards, index: int) -> Result:
    tile, header = coarser.grid[index], finer.level.header
    box = tile.core.scaled(2) & header.box
    halves = [
        halved(finer.level.read(tile.plane, box, slice(c, c + 1))[0], header) for c in range(header.channels)
    ]
    return Result(coarser.write(tile, np.stack(halves)))


def halved(channel: np.ndarray, header: Header) -> np.ndarray:
    """Means of 2 × 2 pixels, leaving out those that are missing or beyond an odd edge."""
    odd = [(0, size % 2) for size in channel.shape]
    even = np.pad(channel, odd, "edge") if np.any(odd) else channel
    exact = np.float32 if channel.itemsize <= 2 else np.float64
    known = np.isfinite(even) if header.nodata is None else np.isfinite(even) & ~header.is_nodata(even)
    if known.all():
        return quantised(_sums_of_four(even, exact) / 4, channel.dtype.name)
    count = _sums_of_four(known, np.uint8)
    means = _sums_of_four(np.where(known, even, 0), exact) / np.maximum(count, 1)
    return np.where(count > 0, quantised(means, channel.dtype.name), even[::2, ::2])


def _sums_of_four(values: np.ndarray, dtype: type) -> np.ndarray:
    rows = np.add(values[::2], values[1::2], dtype=dtype)
    return rows[:, ::2] + rows[:, 1::2]
