"""A bounded, repeatable sample of an image."""

import math

from nltile.images.image import Image
from nltile.images.limits import SAMPLE_SIDE, SAMPLE_WINDOWS
from nltile.tiling.box import Box

MOST_VALUES = 1 << 22  # pixels × channels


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
