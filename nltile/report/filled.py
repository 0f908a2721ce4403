"""Show what inpainting invented."""

import numpy as np
from scipy import ndimage

from nltile.images.image import Image
from nltile.report import pictures
from nltile.tasks.task import Task
from nltile.tiling.box import Box
from nltile.tiling.grid import Grid

COLOUR = (255, 0, 255)
TINT = 32  # its opacity, of 255
MAP_SIDE = 1024  # at most
MOST_MAPPED = 1 << 28  # pixels of a plane; all of it is read


def outline(holes: np.ndarray) -> np.ndarray:
    """As (y, x, 4) bytes. A line just outside the holes, and a tint that shows which side was filled."""
    opacity = np.select([holes, ndimage.binary_dilation(holes)], [TINT, 255])
    return np.dstack([np.broadcast_to(COLOUR, (*holes.shape, 3)), opacity]).astype(np.uint8, order="C")


def outline_in(task: Task, view: pictures.View) -> np.ndarray | None:
    """None for a task that fills nothing."""
    planes = []
    for plane in view.box.planes:
        if (holes := task.holes_in(view.box.at(plane))) is None:
            return None
        planes.append(holes)
    return outline(view.of(np.stack(planes)[None], view.box)[0])


def small_map(task: Task, result: Image, origin: Box, plane: int) -> tuple[np.ndarray, np.ndarray] | None:
    """A whole plane of the result as it is shown, and the outline of its holes. It lies at `origin`."""
    box = result.header.box.at(plane)
    if box.area > MOST_MAPPED:
        return None
    step = -(-max(box.plane_shape) // MAP_SIDE)
    small = box.shrunk(step)
    pixels = np.empty((result.header.channels, *small.plane_shape), result.header.dtype)
    filled = np.empty(small.plane_shape, bool)
    for tile in Grid(box, step * max(MAP_SIDE // step, 1)).touching(box):
        if (holes := task.holes_in(tile.core.placed_at(origin.start))) is None:
            return None
        for axis in (0, 1):
            holes = np.logical_or.reduceat(holes, np.arange(0, holes.shape[axis], step), axis)
        part = tile.core.shrunk(step).in_plane(small)
        filled[part] = holes
        pixels[part] = result.read(tile.core)[:, 0, ::step, ::step]
    limits = pictures.display_range(pixels, result.header)
    return pictures.shown(pixels, result.header, limits), outline(filled)
