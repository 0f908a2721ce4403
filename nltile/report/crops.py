"""Which parts of a result are worth looking at."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from nltile.images.header import Header
from nltile.images.image import Image
from nltile.solve.sample import sample
from nltile.tasks.task import Task
from nltile.tiling.box import Box, Halo, Triple
from nltile.tiling.grid import Grid

SIDE = 256
FEWEST_PLANES = 16  # of a volume's crop
MOST_SEARCHED = 256  # tiles of 1024 px, for holes


class Spot(NamedTuple):
    interest: float
    box: Box


def informative_crops(
    image: Image, result: Header, count: int, task: Task | None, shape: Triple = (1, SIDE, SIDE)
) -> list[Box]:
    """Boxes of the result: around the holes, or else where `image` has the most structure."""
    holes = list(_holes(task, 4 * count)) if task and result.box == task.header.box else []
    return _apart(holes or _structured(image, result.box), result, count, shape)


def block_shape(header: Header, side: int) -> Triple:
    """Of a crop that is about a cube in the scene, but has at most half as many planes as columns."""
    return min(max(round(side / header.aspect), FEWEST_PLANES), side // 2), side, side


def inside(start: Triple, shape: Triple, header: Header, plane: int) -> Box:
    """A box from a corner, but pushed inside the volume that holds a plane."""
    volume = header.box.at(plane - plane % header.depth, header.depth)
    by_axis = zip(start, shape, volume.start, volume.stop, strict=True)
    z, y, x = (max(min(at, high - size), low) for at, size, low, high in by_axis)
    return Box((0, 0, 0), shape).placed_at((z, y, x)) & volume


def _holes(task: Task, enough: int) -> Iterator[Spot]:
    grid = task.header.grid(1024)
    for index in range(0, len(grid), -(-len(grid) // MOST_SEARCHED)):
        tile = grid[index]
        if enough <= 0 or (holes := task.holes_in(tile.core)) is None:
            return
        for cell in _cells(tile.core, SIDE // 2):
            if area := int(holes[cell.in_plane(tile.core)].sum()):
                enough -= 1
                yield Spot(min(area, cell.area - area), cell)  # within a wide hole, there is no rim to see


def _structured(image: Image, result: Box) -> Iterator[Spot]:
    whole = image.header.box
    down, across = result.bottom / whole.bottom, result.right / whole.right
    for window, values in sample(image).items():
        grey = np.nan_to_num(values).mean(axis=0)
        for cell in _cells(window, max(round(SIDE / 2 / max(down, across)), 16)):
            top, left = int(cell.top * down), int(cell.left * across)
            spot = Box.of((SIDE // 2,) * 2).moved(top, left).at(window.front)
            yield Spot(_structure(grey[cell.in_plane(window)]), spot)


def _cells(box: Box, side: int) -> Iterator[Box]:
    return (tile.core for tile in Grid(box, side).touching(box))


def _apart(spots: Iterable[Spot], result: Header, count: int, shape: Triple) -> list[Box]:
    """Crops around the best spots, that overlap little."""
    chosen: list[Box] = []
    for _, spot in sorted(spots, key=lambda spot: -spot.interest):
        start = spot.grown(Halo(shape[0] // 2, *(size // 2 - SIDE // 4 for size in shape[1:]))).start
        box = inside(start, shape, result, spot.front)
        if len(chosen) < count and all((box & other).volume <= box.volume / 3 for other in chosen):
            chosen.append(box)
    return chosen


def _structure(grey: np.ndarray) -> float:
    """The variation between 8 × 8 means, which hold little noise."""
    rows, columns = (size // 8 for size in grey.shape)
    if min(rows, columns) < 2:
        return 0.0
    means = grey[: 8 * rows, : 8 * columns].reshape(rows, 8, columns, 8).mean(axis=(1, 3))
    return float(sum(np.abs(np.diff(means, axis=axis)).mean() for axis in (0, 1)))
