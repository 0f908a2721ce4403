"""Streaks are fitted in overlapping blocks, whose places follow from the image's size alone."""

from typing import NamedTuple

import numpy as np

from nltile.stripes.evidence import Bands
from nltile.stripes.finding import Stripes
from nltile.stripes.shear import slanted, upright
from nltile.stripes.streaks import streaks
from nltile.tiling.box import Box

KNOTS = 12  # along a block, besides its overlaps
LONGEST = 512  # rows, the same
WIDEST = 512  # columns
OVERLAP = 64  # columns
OVERLAP_KNOTS = 4
DOUBT = 0.15  # a block's evidence may fall this far short, since the image as a whole has streaks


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
    """Zero in a block that shows none, such as one of a clean plane or channel."""
    slope = stripes.direction.slope
    plane = upright(block, slope)
    if Bands(plane[None]).evidence(0, share=0.5).margin < -DOUBT:
        return np.zeros(block.shape, np.float32)
    return slanted(streaks(plane, stripes.spacing, strength), slope, block.shape[1])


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
