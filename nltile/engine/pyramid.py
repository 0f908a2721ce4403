"""The stages that make each level of a pyramid from the one below."""

import itertools
from functools import partial

import numpy as np

from nltile.engine.executors import Result
from nltile.engine.stages import Reading, Stage
from nltile.engine.stores import Shards
from nltile.images.dtypes import quantised
from nltile.images.header import Header
from nltile.images.zarr_writer import Pyramid, ZarrLevel
from nltile.tiling.box import Box
from nltile.tiling.grid import Grid

BLOCK_CHUNKS = 2  # along y and x, of a solid level's tile that are made at once
LARGEST_BLOCK = 2048  # pixels, the same for any other level


def level_stages(pyramid: Pyramid, writing: Stage, prefix: str = "") -> list[Stage]:
    """`writing`, which makes the largest level, and one for each other."""
    stages = [writing]
    for number, (finer, coarser) in enumerate(itertools.pairwise(pyramid.levels), 1):
        store = Shards(coarser)
        function = partial(halve_tile, finer, store)
        reading = Reading(stages[-1], source=partial(_source, finer.header, coarser.header))
        stages.append(Stage(f"{prefix}level-{number}", store, function, (reading,), copies=True))
    return stages


def _source(finer: Header, coarser: Header, box: Box) -> Box:
    """Return the box of the finer level that a box of the coarser one is made from."""
    volume = box.front // coarser.depth
    factor = 2 if coarser.depth < finer.depth else 1, 2, 2
    within = box.relative_to((volume * coarser.depth, 0, 0)).scaled(factor) & finer.box.at(0, finer.depth)
    return within.placed_at((volume * finer.depth, 0, 0))


def halve_tile(finer: ZarrLevel, coarser: Shards, index: int) -> Result:
    """In blocks of whole chunks, since a deep tile comes from eight times its own size."""
    tile = coarser.grid[index]
    header = finer.header
    along_z = coarser.level.header.depth < header.depth
    depth, side, _ = coarser.level.chunks
    own = tile.core.relative_to(tile.core.start)
    blocks = Grid(
        own, BLOCK_CHUNKS * side if finer.solid else min(finer.shard, LARGEST_BLOCK), depth, own.shape[0]
    )
    pixels = np.empty((header.channels, *own.shape), header.dtype)
    for block, channel in itertools.product(blocks.touching(own), range(header.channels)):
        box = _source(header, coarser.level.header, block.core.placed_at(tile.core.start))
        given = finer.read(box, slice(channel, channel + 1))[0]
        made = halved(given, header) if along_z else [halved(plane, header) for plane in given]
        pixels[channel][block.core.within(own)] = made
    return Result(coarser.write(tile, pixels))


def halved(channel: np.ndarray, header: Header) -> np.ndarray:
    """Means of 2 × 2 (× 2) pixels, without those that are missing or beyond an odd edge. Ids have no mean."""
    odd = [(0, size % 2) for size in channel.shape]
    even = np.pad(channel, odd, "edge") if np.any(odd) else channel
    if header.label is not None:
        return _commonest(_corners(even))
    exact = np.float32 if channel.itemsize <= 2 else np.float64
    known = np.isfinite(even) if header.nodata is None else np.isfinite(even) & ~header.is_nodata(even)
    if known.all():
        return quantised(_cell_sums(even, exact) / 2**channel.ndim, channel.dtype.name)
    count = _cell_sums(known, np.uint8)
    means = _cell_sums(np.where(known, even, 0), exact) / np.maximum(count, 1)
    return np.where(count > 0, quantised(means, channel.dtype.name), _corners(even)[0])


def _corners(values: np.ndarray) -> list[np.ndarray]:
    """The four or eight pixels of each cell."""
    halves = slice(0, None, 2), slice(1, None, 2)
    return [values[corner] for corner in itertools.product(halves, repeat=values.ndim)]


def _commonest(corners: list[np.ndarray]) -> np.ndarray:
    """Where ids tie, the first."""
    best = corners[0].copy()
    most = np.zeros(best.shape, np.uint8)
    for n, ids in enumerate(corners[:-1]):
        repeats = np.sum([ids == later for later in corners[n + 1 :]], axis=0, dtype=np.uint8)
        np.copyto(best, ids, where=repeats > most)
        np.maximum(most, repeats, out=most)
    return best


def _cell_sums(values: np.ndarray, dtype: type) -> np.ndarray:
    for axis in range(values.ndim):
        before = (slice(None),) * axis
        values = np.add(values[*before, 0::2], values[*before, 1::2], dtype=dtype)
    return values
