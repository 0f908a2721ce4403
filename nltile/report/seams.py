"""Look for seams in a finished result."""

import numpy as np

from nltile.images.image import Image
from nltile.solve.sample import measurable
from nltile.tiling.box import Box
from nltile.tiling.grid import Grid

SEAM_TILES = 24
SEAM_REACH = 17  # takes in the lines 8 and 16 px from a border, which share its place in a JPEG's blocks
PLANES_REACH = 9  # along z, where the stack has as many


def _across_borders(grid: Grid, core: Box, along_z: bool) -> list[tuple[int, Box]]:
    """Boxes over a tile's first borders, each with the axis of its pixels that crosses the border."""
    front, top, left = core.start
    if along_z:
        face = core & Box.plane(top, left, top + 256, left + 256).at(front)
        reach = max(min(PLANES_REACH, grid.depth, grid.period - grid.depth), 3)
        return [(1, face.at(front - reach, 2 * reach))]
    across = Box.plane(top - SEAM_REACH, left, top + SEAM_REACH, min(left + 512, core.right))
    down = Box.plane(top, left - SEAM_REACH, min(top + 512, core.bottom), left + SEAM_REACH)
    middle = front + core.shape[0] // 2
    return [(2, across.at(middle)), (3, down.at(middle))]


def _steps_near_borders(result: Image, grid: Grid, along_z: bool) -> np.ndarray | None:
    """On a sample of tile borders, the mean step between each two lines nearby.

    The border's is in the middle.
    """
    steps = []
    for tile in (grid[int(n)] for n in np.unique(np.linspace(0, len(grid) - 1, SEAM_TILES).round())):
        for axis, box in _across_borders(grid, tile.core, along_z):
            if box & grid.volumes(tile.core) == box:
                pixels = measurable(result.read(box), result.header)
                lines = np.nan_to_num(np.abs(np.diff(pixels, axis=axis)))
                steps.append(lines.sum(axis=tuple({0, 1, 2, 3} - {axis})))
    total = np.sum(steps, axis=0) if steps else np.zeros(1)
    return total if total.any() else None


def seams_in_words(result: Image, grid: Grid) -> str:
    words = _verdict(_steps_near_borders(result, grid, False), "lines")
    if 1 < grid.depth < grid.period:
        planes = _verdict(_steps_near_borders(result, grid, True), "planes")
        return f"{words}; along {result.header.stack_axis}, {planes}"
    return words


def _verdict(steps: np.ndarray | None, layers: str) -> str:
    if steps is None:
        return "none to measure"
    border, others = steps[len(steps) // 2], np.delete(steps, len(steps) // 2)
    usual = others.mean() or border
    # By chance alone, the border's would be the largest step one time in 33, or along z in 17.
    verdict = "possible" if border > others.max() + others.std() else "none found"
    return (
        f"{verdict}: the step across tile borders is {border / usual:.2f} times the usual one, "
        f"and that between other {layers} nearby {others.min() / usual:.2f} to {others.max() / usual:.2f}"
    )
