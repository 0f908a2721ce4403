"""Rectangles in whole-image coordinates."""

from __future__ import annotations

from dataclasses import dataclass
from types import EllipsisType


@dataclass(frozen=True)
class Box:
    """Rows top to bottom and columns left to right, the ends excluded."""

    top: int
    left: int
    bottom: int
    right: int

    @staticmethod
    def of(shape: tuple[int, ...]) -> Box:
        """The whole of an array whose last axes are y and x."""
        return Box(0, 0, shape[-2], shape[-1])

    @property
    def shape(self) -> tuple[int, int]:
        return max(self.bottom - self.top, 0), max(self.right - self.left, 0)

    @property
    def area(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, self.bottom), slice(self.left, self.right)

    def grown(self, by: int) -> Box:
        return Box(self.top - by, self.left - by, self.bottom + by, self.right + by)

    def moved(self, down: int, across: int) -> Box:
        return Box(self.top + down, self.left + across, self.bottom + down, self.right + across)

    def scaled(self, by: int) -> Box:
        return Box(self.top * by, self.left * by, self.bottom * by, self.right * by)

    def shrunk(self, by: int) -> Box:
        """The smallest box on a grid `by` times coarser that covers this one."""
        return Box(self.top // by, self.left // by, -(-self.bottom // by), -(-self.right // by))

    def within(self, outer: Box) -> tuple[EllipsisType, slice, slice]:
        """The index of this box in an array that holds `outer`."""
        return (
            ...,
            slice(self.top - outer.top, self.bottom - outer.top),
            slice(self.left - outer.left, self.right - outer.left),
        )

    def __and__(self, other: Box) -> Box:
        return Box(
            max(self.top, other.top),
            max(self.left, other.left),
            min(self.bottom, other.bottom),
            min(self.right, other.right),
        )

    def __or__(self, other: Box) -> Box:
        return Box(
            min(self.top, other.top),
            min(self.left, other.left),
            max(self.bottom, other.bottom),
            max(self.right, other.right),
        )

    def __str__(self) -> str:
        return f"{self.top}:{self.bottom},{self.left}:{self.right}"
