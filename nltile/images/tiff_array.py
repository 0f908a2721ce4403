"""A TIFF series as an array, decoded segment by segment: tifffile's Zarr adapter breaks across releases."""

import itertools
import math
import threading
from typing import Any

import numpy as np

from nltile.box import Box


class TiffArray:
    """Some axes count pages, and the rest lie within a page."""

    def __init__(self, series: Any) -> None:
        self.series, self.key = series, series.keyframe
        self.shape, self.dtype = tuple(series.shape), series.dtype
        self.lock = threading.Lock()
        # Each element's number in the order of storage, for all axes but y and x.
        self.y, self.x = series.axes.index("Y"), series.axes.index("X")
        outer = [size for axis, size in enumerate(self.shape) if axis not in (self.y, self.x)]
        self.numbers = np.arange(math.prod(outer)).reshape(outer)
        key, (_, _, height, width, _) = self.key, self.key.shaped
        self.segment = (
            (key.tilelength, key.tilewidth)
            if key.is_tiled
            else (min(key.rowsperstrip or height, height), width)
        )
        self.counts = -(-height // self.segment[0]), -(-width // self.segment[1])
        whole_bytes = key.bitspersample == 8 * self.dtype.itemsize and key.fillorder == 1
        self.plain = key.compression == 1 and key.predictor == 1 and not key.is_tiled and whole_bytes
        self.latest: dict[
            int, tuple[Any, np.ndarray]
        ] = {}  # the last segment of each channel; it may be all of it

    @property
    def segment_bytes(self) -> int:
        return math.prod(self.segment) * self.key.shaped[4] * self.dtype.itemsize

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        box = Box(index[self.y].start, index[self.x].start, index[self.y].stop, index[self.x].stop)
        numbers = self.numbers[tuple(part for axis, part in enumerate(index) if axis not in (self.y, self.x))]
        out, held = np.empty((numbers.size, *box.shape), self.dtype), -1
        for n, number in enumerate(numbers.flat):
            layer, sample = divmod(int(number), self.key.shaped[4])
            if layer != held:
                held, samples = layer, self._read(layer, box, n)
            out[n] = samples[..., sample]
        kept = [axis for axis, part in enumerate(index) if isinstance(part, slice)]
        return np.moveaxis(
            out.reshape(*numbers.shape, *box.shape), (-2, -1), (kept.index(self.y), kept.index(self.x))
        )

    def _read(self, layer: int, box: Box, channel: int) -> np.ndarray:
        """A box of one page, or of one of its separately stored samples, as (y, x, sample)."""
        key, (rows, columns) = self.key, self.segment
        page_number, sample = divmod(layer, key.shaped[0])
        out = np.zeros((*box.shape, key.shaped[4]), self.dtype)
        # ImageJ's large stacks describe their first page only, and the rest follow it.
        skipped = page_number * key.nbytes if self.series.is_truncated else 0
        with self.lock:
            page = key if self.series.is_truncated else self.series[page_number]
        downs, acrosses = (
            range(box.top // rows, -(-box.bottom // rows)),
            range(box.left // columns, -(-box.right // columns)),
        )
        for row, column in itertools.product(downs, acrosses) if page is not None else ():
            number = (sample * self.counts[0] + row) * self.counts[1] + column
            offset, size = page.dataoffsets[number] + skipped, page.databytecounts[number]
            held = Box(row * rows, column * columns, (row + 1) * rows, (column + 1) * columns)
            part = held & box
            if not size:
                out[part.within(box)[1:]] = key.nodata
            elif self.plain:  # an uncompressed strip may be the whole image, so read only the pixels wanted
                pixel, stored = out[0, 0].nbytes, self.dtype.newbyteorder(page.parent.byteorder)
                for y in range(part.top, part.bottom):
                    data = self._bytes(
                        page, offset + ((y - held.top) * columns + part.left) * pixel, part.shape[1] * pixel
                    )
                    out[y - box.top] = np.frombuffer(data, stored).reshape(out.shape[1:])
            else:
                name, segment = self.latest.get(channel, (None, out))
                if name != (layer, number):
                    data = self._bytes(page, offset, size)
                    segment = key.decode(data, number, jpegtables=page.jpegtables, jpegheader=key.jpegheader)[
                        0
                    ][0]
                    self.latest[channel] = (layer, number), segment
                out[part.within(box)[1:]] = segment[part.within(held)[1:]]
        return out

    def _bytes(self, page: Any, offset: int, size: int) -> bytes:
        with self.lock:
            file = page.parent.filehandle
            if file.closed:  # one of the other files of an OME-TIFF
                file.open()
            file.seek(offset)
            data = file.read(size)
        if len(data) < size:
            raise OSError("the file is truncated")
        return data
