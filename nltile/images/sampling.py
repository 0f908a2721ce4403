"""A bounded, repeatable sample of an image."""

import math

import numpy as np

from nltile.images.image import Image
from nltile.images.limits import SAMPLE_SIDE, SAMPLE_WINDOWS
from nltile.tiling.box import Box
from nltile.tiling.grid import Grid

MOST_VALUES = 1 << 22  # pixels × channels
SEARCH_SIDE = 1024
MOST_SEARCHED = 1 << 30  # pixels × channels; a few seconds of reading


def sample_boxes(image: Image) -> list[Box]:
    """Windows spread evenly over the planes and the field; all of a small image."""
    header = image.header
    height, width = header.box.plane_shape
    count = max(min(SAMPLE_WINDOWS, MOST_VALUES // (SAMPLE_SIDE**2 * header.channels)), 4)
    if header.planes <= count and header.planes * header.box.area <= count * SAMPLE_SIDE**2:
        return [header.box.at(plane) for plane in range(header.planes)]
    rows, columns = min(SAMPLE_SIDE, height), min(SAMPLE_SIDE, width)
    boxes = []
    for n in range(count):
        # A golden-ratio lattice, which lines up with no mosaic's period.
        plane, down = divmod((n + 0.5) / count * header.planes, 1)
        down = down if header.planes < count else n * math.sqrt(2) % 1
        top = int(down * (height - rows + 1)) // 8 * 8
        left = int((n + 0.5) * (math.sqrt(5) - 1) / 2 % 1 * (width - columns + 1)) // 8 * 8
        boxes.append(Box.plane(top, left, top + rows, left + columns).at(int(plane)))
    return sorted(boxes, key=lambda box: (box.front, image.stored_box(box).top))  # for streamed files


def search_boxes(image: Image) -> list[Box]:
    """Where to look for the content of a scan that is nearly empty, each at least as large as a window.

    That is all of it, or an even share. Chunks that are known to be absent are left out.
    """
    header = image.header
    most = max(MOST_SEARCHED // (min(SEARCH_SIDE**2, header.box.area) * header.channels), 1)
    most = min(most, MOST_SEARCHED // SAMPLE_SIDE**2 // SAMPLE_WINDOWS)
    grids = [Grid(box, SEARCH_SIDE) for box in _stored_boxes(image, most) or [header.box]]
    boxes = [grid[index].core for grid in grids for index in _spread(len(grid), max(most // len(grids), 1))]
    boxes = [_widened(box) & header.box for box in boxes]
    return (
        boxes
        if image.found.random_access
        else sorted(boxes, key=lambda b: (b.front, image.stored_box(b).top))
    )


def _widened(box: Box) -> Box:
    top, left = (max(min(box.start[axis], box.stop[axis] - SAMPLE_SIDE), 0) for axis in (1, 2))
    return box | Box.plane(top, left, top + SAMPLE_SIDE, left + SAMPLE_SIDE).at(box.front)


def _spread(count: int, most: int) -> list[int]:
    """Some of the numbers under `count`, in an order of which any start is spread evenly."""
    turns = np.arange(min(count, most)) * (math.sqrt(5) - 1) / 2 % 1
    return (
        np.argsort(turns).tolist()
        if count <= most
        else list(dict.fromkeys((turns * count).astype(int).tolist()))
    )


def _stored_boxes(image: Image, most: int) -> list[Box]:
    """Of some of the chunks that a sparse Zarr has."""
    inventory = image.inventory
    if not inventory or not inventory.absent:
        return []
    array = image.found.array
    steps = dict(zip(image.order, array.shards or array.chunks, strict=True))
    slices = image.header.sizes.get("z", 1)
    boxes = []
    for position in inventory.positions(array, _spread(inventory.total - inventory.absent, most)):
        at = {axis: index * step for (axis, step), index in zip(steps.items(), position, strict=True)}
        z = at.get("z", 0)
        depth = min(steps.get("z", 1), slices - z)
        box = Box.plane(at["y"], at["x"], at["y"] + steps["y"], at["x"] + steps["x"])
        boxes.append(box.at(at.get("t", 0) * slices + z, depth) & image.header.box)
    return boxes
