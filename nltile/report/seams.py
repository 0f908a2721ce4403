"""Look for seams in a finished result."""

import numpy as np

from nltile.images.image import Image
from nltile.solve.sample import measurable
from nltile.tiling.box import Box
from nltile.tiling.grid import Grid

SEAM_TILES = 24
SEAM_REACH = 17  # takes in the lines 8 and 16 px from a border, which share its place in a JPEG's blocks


def _steps_near_borders(result: Image, grid: Grid) -> np.ndarray | None:
    """On a sample of tile borders, the mean step between each two lines nearby.

    The border's is in the middle.
    """
    steps = []
    for tile in (grid[int(n)] for n in np.unique(np.linspace(0, len(grid) - 1, SEAM_TILES).round())):
        top, left = tile.core.top, tile.core.left
        across = Box.plane(top - SEAM_REACH, left, top + SEAM_REACH, min(left + 512, tile.core.right))
        down = Box.plane(top, left - SEAM_REACH, min(top + 512, tile.core.bottom), left + SEAM_REACH)
        for axis, box in ((1, across), (2, down)):
            if box & grid.box == box:
                pixels = measurable(result.plane(box.at(tile.core.front)), result.header)
                lines = np.nan_to_num(np.abs(np.diff(pixels, axis=axis)))
                steps.append(lines.sum(axis=(0, 3 - axis)))
    total = np.sum(steps, axis=0) if steps else np.zeros(1)
    return total if total.any() else None


def seams_in_words(result: Image, grid: Grid) -> str:
    if (steps := _steps_near_borders(result, grid)) is None:
        return "none to measure"
    border, others = steps[SEAM_REACH - 1], np.delete(steps, SEAM_REACH - 1)
    usual = others.mean() or border
    # By chance alone, the border's would be the largest step one time in 33.
    verdict = "possible" if border > others.max() + others.std() else "none found"
    return (
        f"{verdict}: the step across tile borders is {border / usual:.2f} times the usual one, "
        f"and that between other lines nearby {others.min() / usual:.2f} to {others.max() / usual:.2f}"
    )
