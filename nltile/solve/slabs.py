"""A few small volumes from a stack, taken where its sample has content."""

from collections.abc import Callable

import numpy as np

from nltile.images.image import Image
from nltile.solve.sample import block_means, cells, sample
from nltile.tiling.box import Box

DEPTH, SIDE = 12, 64  # a search window fits in this, in any form
FEWEST, MOST = 2, 12
SHARE = 16  # between those numbers, the slabs hold one voxel in this many


def slabs(image: Image, values: Callable[[Box], np.ndarray]) -> list[np.ndarray]:
    """Each is (channel, z, y, x), as `values` reads it. A place is drawn in proportion to its contrast."""
    header = image.header
    shape = Box((0, 0, 0), (DEPTH, SIDE, SIDE)) & header.box.at(0, header.depth)
    contrasts: dict[Box, float] = {}
    for box, window in sample(image).items():
        first = box.front // header.depth * header.depth
        front = first + min((box.front - first) // DEPTH * DEPTH, header.depth - shape.shape[0])
        for cell in cells(box, shape):
            slab = cell.at(front, shape.shape[0])
            contrasts[slab] = max(contrasts.get(slab, 0), _contrast(window[cell.in_plane(box)]))
    count = min(max(header.box.volume // (SHARE * shape.volume), FEWEST), MOST)
    ends = np.cumsum(list(contrasts.values()))
    drawn = np.searchsorted(ends, (np.arange(count) + 0.5) / count * ends[-1])
    return [values(box) for n, box in enumerate(contrasts) if n in drawn]


def _contrast(pixels: np.ndarray) -> float:
    """Of means, which hold little noise."""
    return float(
        sum(np.std(known) for plane in block_means(pixels) if len(known := plane[np.isfinite(plane)]))
    )
