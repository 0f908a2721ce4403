"""The stages that make each level of a pyramid from the one below."""

import itertools
from functools import partial

import numpy as np

from nltile.engine.executors import Result
from nltile.engine.stages import Reading, Stage
from nltile.engine.stores import Shards
from nltile.images.header import Header, quantised
from nltile.images.zarr_writer import Pyramid, ZarrLevel


def level_stages(pyramid: Pyramid, writing: Stage) -> list[Stage]:
    """`writing`, which makes the largest level, and one for each other."""
    stages = [writing]
    for finer, coarser in itertools.pairwise(pyramid.levels):
        store = Shards(coarser)
        reads = Reading(stages[-1])
        stages.append(
            Stage(f"level-{coarser.path}", store, partial(halve_tile, finer, store), (reads,), copies=True)
        )
    return stages


def halve_tile(finer: ZarrLevel, coarser: Shards, index: int) -> Result:
    tile = coarser.grid[index]
    box = tile.core.scaled(2) & finer.header.box
    pixels = np.empty((finer.header.channels, *tile.core.shape), finer.header.dtype)
    for channel, z in np.ndindex(pixels.shape[:2]):
        plane = finer.read(box.at(box.front + z), slice(channel, channel + 1))[0, 0]
        pixels[channel, z] = halved(plane, finer.header)
    return Result(coarser.write(tile, pixels))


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
