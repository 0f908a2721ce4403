"""An array made of planes, for a library that reads a plane, or a part of one, at a time."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from nltile.tiling.box import Box


@dataclass(frozen=True, eq=False)
class Planes:
    """Its axes are (…, y, x), or with `interleaved` (…, y, x, channel).

    `read` takes a position along the leading axes and a box, and gives that part of that plane.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[tuple[int, ...], Box], np.ndarray]
    interleaved: bool = False

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        wanted = ranges_of(self.shape, index)
        y = len(self.shape) - 2 - self.interleaved
        box = Box.plane(wanted[y].start, wanted[y + 1].start, wanted[y].stop, wanted[y + 1].stop)
        out = np.empty(list(map(len, wanted)), self.dtype)
        planes = out.reshape(-1, *out.shape[y:])
        for plane, position in zip(planes, itertools.product(*wanted[:y]), strict=True):
            pixels = self.read(position, box)
            plane[...] = pixels[..., wanted[-1].start : wanted[-1].stop] if self.interleaved else pixels
        return out[tuple(slice(None) if isinstance(part, slice) else 0 for part in index)]


def ranges_of(shape: tuple[int, ...], index: tuple[Any, ...]) -> list[range]:
    return [
        range(size)[part] if isinstance(part, slice) else range(part, part + 1)
        for size, part in zip(shape, index, strict=True)
    ]
