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


def level_stages(pyramid: Pyramid, writing: Stage, prefix: str = "") -> list[Stage]:
    """`writing`, which makes the largest level, and one for each other."""
    stages = [writing]
    for number, (finer, coarser) in enumerate(itertools.pairwise(pyramid.levels), 1):
        store = Shards(coarser)
        function = partial(halve_tile, finer, store)
        stages.append(Stage(f"{prefix}level-{number}", store, function, (Reading(stages[-1]),), copies=True))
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
    """Means of 2 × 2 pixels, leaving out those that are missing or beyond an odd edge. Ids have no mean."""
    odd = [(0, size % 2) for size in channel.shape]
    even = np.pad(channel, odd, "edge") if np.any(odd) else channel
    if header.label is not None:
        return _commonest_of_four(even)
    exact = np.float32 if channel.itemsize <= 2 else np.float64
    known = np.isfinite(even) if header.nodata is None else np.isfinite(even) & ~header.is_nodata(even)
    if known.all():
        return quantised(_sums_of_four(even, exact) / 4, channel.dtype.name)
    count = _sums_of_four(known, np.uint8)
    means = _sums_of_four(np.where(known, even, 0), exact) / np.maximum(count, 1)
    return np.where(count > 0, quantised(means, channel.dtype.name), even[::2, ::2])


def _commonest_of_four(ids: np.ndarray) -> np.ndarray:
    a, b, c, d = (ids[y::2, x::2] for y in (0, 1) for x in (0, 1))
    return np.select([(a == b) | (a == c) | (a == d), (b == c) | (b == d), c == d], [a, b, c], a)


def _sums_of_four(values: np.ndarray, dtype: type) -> np.ndarray:
    rows = np.add(values[::2], values[1::2], dtype=dtype)
    return rows[:, ::2] + rows[:, 1::2]
