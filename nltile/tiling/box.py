"""Boxes in whole-image coordinates: z, y and x.

An image's planes are counted along z, with its times one behind the other. A plane is a box one deep.
In a series of single planes, z stands for time.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import numpy as np

Triple = tuple[int, int, int]


class Halo(NamedTuple):
    """A width along each axis."""

    z: int = 0
    y: int = 0
    x: int = 0

    @staticmethod
    def flat(width: int) -> Halo:
        return Halo(0, width, width)

    def plus(self, other: Halo) -> Halo:
        return Halo(*_each(operator.add, self, other))

    def in_words(self) -> str:
        return f"{self.z}, {self.y} and {self.x} px along z, y and x" if self.z else f"{max(self)} px"


@dataclass(frozen=True)
class Box:
    """From `start` up to `stop`, which is left out. Where a method takes one number, it is for y and x."""

    start: Triple
    stop: Triple

    @staticmethod
    def plane(top: int, left: int, bottom: int, right: int) -> Box:
        return Box((0, top, left), (1, bottom, right))

    @staticmethod
    def of(shape: tuple[int, ...]) -> Box:
        """The plane of an array whose last axes are y and x."""
        return Box.plane(0, 0, *shape[-2:])

    @property
    def front(self) -> int:
        return self.start[0]

    @property
    def top(self) -> int:
        return self.start[1]

    @property
    def left(self) -> int:
        return self.start[2]

    @property
    def bottom(self) -> int:
        return self.stop[1]

    @property
    def right(self) -> int:
        return self.stop[2]

    @property
    def shape(self) -> Triple:
        return _each(lambda start, stop: max(stop - start, 0), self.start, self.stop)

    @property
    def plane_shape(self) -> tuple[int, int]:
        return self.shape[1:]

    @property
    def area(self) -> int:
        return math.prod(self.plane_shape)

    @property
    def volume(self) -> int:
        return math.prod(self.shape)

    @property
    def planes(self) -> range:
        return range(self.start[0], self.stop[0])

    def at(self, front: int, depth: int = 1) -> Box:
        """The same rows and columns, in other planes."""
        return Box((front, self.top, self.left), (front + depth, self.bottom, self.right))

    def grown(self, by: Halo | int) -> Box:
        halo = _per_axis(by, 0)
        return Box(_each(operator.sub, self.start, halo), _each(operator.add, self.stop, halo))

    def moved(self, down: int, across: int) -> Box:
        return self.relative_to((0, -down, -across))

    def relative_to(self, origin: Triple) -> Box:
        return Box(_each(operator.sub, self.start, origin), _each(operator.sub, self.stop, origin))

    def placed_at(self, origin: Triple) -> Box:
        """The reverse of `relative_to`."""
        return Box(_each(operator.add, self.start, origin), _each(operator.add, self.stop, origin))

    def scaled(self, by: Triple | int) -> Box:
        factors = _per_axis(by, 1)
        return Box(_each(operator.mul, self.start, factors), _each(operator.mul, self.stop, factors))

    def shrunk(self, by: Triple | int) -> Box:
        """The smallest box on a grid `by` times coarser that covers this one."""
        factors = _per_axis(by, 1)
        stop = _each(lambda end, factor: -(-end // factor), self.stop, factors)
        return Box(_each(operator.floordiv, self.start, factors), stop)

    def within(self, outer: Box) -> tuple[Any, ...]:
        """The index of this box in a (..., z, y, x) array that holds `outer`."""
        own = self.relative_to(outer.start)
        return ..., *map(slice, own.start, own.stop)

    def in_plane(self, outer: Box) -> tuple[Any, ...]:
        """The same for a (..., y, x) array."""
        return ..., *self.within(outer)[2:]

    def cut(self, image: np.ndarray, outer: Box) -> np.ndarray:
        """This box's part of a (channel, y, x) or (channel, z, y, x) image that holds `outer`."""
        return image[self.within(outer) if image.ndim == 4 else self.in_plane(outer)]

    def __and__(self, other: Box) -> Box:
        return Box(_each(max, self.start, other.start), _each(min, self.stop, other.stop))

    def __or__(self, other: Box) -> Box:
        return Box(_each(min, self.start, other.start), _each(max, self.stop, other.stop))

    def __str__(self) -> str:
        return f"{self.top}:{self.bottom},{self.left}:{self.right}"


def _per_axis(given: Triple | int, along_z: int) -> Triple:
    return given if isinstance(given, tuple) else (along_z, given, given)


def _each(combine: Callable[[int, int], int], a: Triple, b: Triple) -> Triple:
    return combine(a[0], b[0]), combine(a[1], b[1]), combine(a[2], b[2])
