"""Streaks are fitted in overlapping blocks, whose places follow from the image's size alone."""

from typing import NamedTuple

import numpy as np

from nltile.stripes.finding import Stripes
from nltile.stripes.shear import slanted, upright
from nltile.stripes.streaks import streaks
from nltile.tiling.box import Box

KNOTS = 11  # along a block, besides one overlap; the system's band then fills two vectors
LONGEST = 512  # rows, the same
WIDEST = 512  # columns
OVERLAP = 64  # columns
OVERLAP_KNOTS = 3
DARKEST = 0.02  # of the light in the middle of the range


class Span(NamedTuple):
    """A block's extent along one axis."""

    start: int
    stop: int
    window: np.ndarray  # those of all blocks sum to one


def reach(spacing: int) -> tuple[int, int]:
    """The largest block."""
    along, across = (pitch + overlap for pitch, overlap in _layout(spacing))
    return along, across


def block_spans(shape: tuple[int, int], box: Box, spacing: int) -> tuple[list[Span], list[Span]]:
    """Along and across, the blocks of a plane that meet a box."""
    along, across = _layout(spacing)
    return _spans(shape[0], box.top, box.bottom, *along), _spans(shape[1], box.left, box.right, *across)


def streaks_in(block: np.ndarray, stripes: Stripes, strength: float) -> np.ndarray:
    """Each block finds how strong its own streaks are, so one of a clean plane loses next to nothing."""
    slope = stripes.direction.slope
    growth = np.float32(stripes.growth)
    if growth:  # shadows multiply the light, so they add to its logarithm
        light = np.maximum(1 + growth * block, DARKEST)
        block = np.log(light) / growth
    found = slanted(streaks(upright(block, slope), stripes.spacing, strength), slope, block.shape[1])
    return -light * np.expm1(-growth * found) / growth if growth else found


def _layout(spacing: int) -> tuple[tuple[int, int], tuple[int, int]]:
    return (min(KNOTS * spacing, LONGEST), OVERLAP_KNOTS * spacing), (WIDEST, OVERLAP)


def _spans(size: int, first: int, last: int, pitch: int, overlap: int) -> list[Span]:
    """As few blocks as will do, all of one size. Each overlaps the next."""
    count = max(-(-(size - overlap) // pitch), 1)
    rise = (np.sin((np.arange(overlap) + 0.5) / overlap * np.pi / 2) ** 2).astype(np.float32)
    spans = []
    for n in range(count):
        start, stop = (size - overlap) * n // count, (size - overlap) * (n + 1) // count + overlap
        if start < last and stop > first:
            window = np.ones(stop - start, np.float32)
            if n > 0:
                window[:overlap] = rise
            if n < count - 1:
                window[-overlap:] = 1 - rise
            spans.append(Span(start, stop, window))
    return spans
