"""TIFF, decoded segment by segment: tifffile's own Zarr adapter breaks across Zarr's releases."""

import itertools
import logging
import math
import threading
import weakref
from typing import Any

import numpy as np
import tifffile

from nltile.box import Box
from nltile.errors import InputError
from nltile.images.image import Found, axes_from_names
from nltile.images.locations import open_binary

logging.getLogger("tifffile").setLevel(logging.CRITICAL)  # what matters is raised as an InputError


def find_tiff(location: str) -> Found:
    file = open_binary(location)
    try:
        series = tifffile.TiffFile(file).series[0]
        array = TiffArray(series)
    except BaseException:
        file.close()
        raise
    weakref.finalize(array, file.close)
    page = series.keyframe
    if page.photometric in (tifffile.PHOTOMETRIC.PALETTE, tifffile.PHOTOMETRIC.MINISWHITE):
        raise InputError(f"{location} is a palette or min-is-white TIFF, which cannot be read.")
    details = {
        "rgb": page.photometric in (tifffile.PHOTOMETRIC.RGB, tifffile.PHOTOMETRIC.YCBCR),
        "alpha": any(page.extrasamples[-1:]),
    }
    order = axes_from_names(series.axes)
    return Found(array, order, details, (location,), random_access=page.is_tiled or page.compression == 1)


class TiffArray:
    """A series as an array: some axes count pages, and the rest lie within a page."""

    def __init__(self, series: Any) -> None:
        self.series, self.page = series, series.keyframe
        self.shape, self.dtype = tuple(series.shape), series.dtype
        self.lock = threading.Lock()
        # Each element's number in the order of storage, for all axes but y and x.
        self.y, self.x = series.axes.index("Y"), series.axes.index("X")
        outer = [size for axis, size in enumerate(self.shape) if axis not in (self.y, self.x)]
        self.numbers = np.arange(math.prod(outer)).reshape(outer)

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        box = Box(index[self.y].start, index[self.x].start, index[self.y].stop, index[self.x].stop)
        numbers = self.numbers[tuple(part for axis, part in enumerate(index) if axis not in (self.y, self.x))]
        separate, _, _, _, interleaved = self.page.shaped
        out = np.empty((numbers.size, *box.shape), self.dtype)
        layers: dict[int, np.ndarray] = {}
        for n, number in enumerate(numbers.flat):
            layer, sample = divmod(int(number), interleaved)
            if layer not in layers:
                layers = {layer: self._read(layer // separate, layer % separate, box)}
            out[n] = layers[layer][..., sample]
        kept = [axis for axis, part in enumerate(index) if isinstance(part, slice)]
        return np.moveaxis(
            out.reshape(*numbers.shape, *box.shape), (-2, -1), (kept.index(self.y), kept.index(self.x))
        )

    def _read(self, page_number: int, sample: int, box: Box) -> np.ndarray:
        """A box of one page, or of one of its separately stored samples, as (y, x, sample)."""
        key = self.page
        _, _, height, width, interleaved = key.shaped
        rows, columns = (
            (key.tilelength, key.tilewidth)
            if key.is_tiled
            else (min(key.rowsperstrip or height, height), width)
        )
        down, across = -(-height // rows), -(-width // columns)
        out = np.zeros((*box.shape, interleaved), self.dtype)
        with self.lock:
            page = self.series[page_number]
        if page is None:
            return out
        plain = (
            key.compression == 1
            and key.predictor == 1
            and not key.is_tiled
            and key.bitspersample == 8 * self.dtype.itemsize
        )
        for row, column in itertools.product(
            range(box.top // rows, -(-box.bottom // rows)),
            range(box.left // columns, -(-box.right // columns)),
        ):
            number = (sample * down + row) * across + column
            offset, size = page.dataoffsets[number], page.databytecounts[number]
            if not size:
                continue
            held = Box(row * rows, column * columns, (row + 1) * rows, (column + 1) * columns)
            part = held & box
            if plain:  # an uncompressed strip may be the whole image, so read only the pixels wanted
                pixel = interleaved * self.dtype.itemsize
                for y in range(part.top, part.bottom):
                    data = self._bytes(
                        page, offset + ((y - held.top) * width + part.left) * pixel, part.shape[1] * pixel
                    )
                    values = np.frombuffer(data, self.dtype.newbyteorder(page.parent.byteorder))
                    out[y - box.top] = values.reshape(-1, interleaved)
            else:
                segment = key.decode(
                    self._bytes(page, offset, size),
                    number,
                    jpegtables=page.jpegtables,
                    jpegheader=key.jpegheader,
                )[0][0]
                out[part.within(box)[1:]] = segment[part.within(held)[1:]]
        return out

    def _bytes(self, page: Any, offset: int, size: int) -> bytes:
        with self.lock:
            page.parent.filehandle.seek(offset)
            data = page.parent.filehandle.read(size)
        if len(data) < size:
            raise OSError("the file is truncated")
        return data
