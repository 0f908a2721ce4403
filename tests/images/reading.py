"""Ways to read a file as workers do."""

import gc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

from nltile.errors import InputError
from nltile.images.opening import Source
from nltile.tiling.box import Box

PIXELS = np.random.default_rng(0).integers(0, 120, (2, 3, 30, 41))


def opened(path, **options):
    return Source(str(path), **options).open()


def assembled(image, side=23):
    """As (t, channel, z, y, x), from tiles that several threads read."""
    header = image.header
    out = np.empty((header.channels, *header.box.shape), header.dtype)
    grid = header.grid(side)
    boxes = [grid[index].core for index in range(len(grid))]
    with ThreadPoolExecutor(4) as pool:
        for box, pixels in zip(boxes, pool.map(image.read, boxes), strict=True):
            out[box.within(header.box)] = pixels
    return out.reshape(header.channels, -1, header.sizes.get("z", 1), *header.box.plane_shape).swapaxes(0, 1)


def picture(image, side=23):
    return assembled(image, side)[0, :, 0].transpose(1, 2, 0)


def assert_reads(path, expected, axes, /, **options):
    """In overlapping boxes, out of order and from several threads. `expected` has the axes of the header."""
    image = Source(str(path), **options).open()
    header = image.header
    assert (header.axes, header.shape, header.dtype) == (axes, expected.shape, expected.dtype.name)
    height, width = header.box.plane_shape
    corners = (9, 7, height, width), (0, 0, height, width), (2, 1, 11, 8), (5, 3, 20, 4), (6, 0, 7, width)
    boxes = [Box.plane(*box).at(plane) for plane in range(header.planes) for box in corners]
    boxes.append(Box.plane(3, 4, 17, 19).at(0, header.depth))
    with ThreadPoolExecutor(4) as pool:
        for box, pixels in zip(boxes, pool.map(image.read, boxes), strict=True):
            np.testing.assert_array_equal(header.as_stored(pixels), expected[header.index(box, axes)])
    return image


def refusal(path, **options):
    with pytest.raises(InputError) as raised:
        Source(str(path), **options).open()
    assert path.name in str(raised.value) and "\n" not in str(raised.value)
    return str(raised.value)


def open_files(folder):
    gc.collect()
    return [file.path for file in psutil.Process().open_files() if file.path.startswith(str(folder))]


def patch(path, at, data):
    with path.open("r+b") as file:
        file.seek(at)
        file.write(data)


def assert_closed_with_its_image(path):
    def is_open():
        return str(path) in [file.path for file in psutil.Process().open_files()]

    image = opened(path)
    assert picture(image).any() and is_open()
    del image
    gc.collect()
    assert not is_open()
