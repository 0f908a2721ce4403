"""Pages as an array, decoded segment by segment: tifffile's Zarr adapter breaks across releases."""

import itertools
import math
import threading
from typing import Any

import numpy as np

from nltile.images.byte_ranges import ByteRanges, Range
from nltile.images.limits import SAMPLE_SIDE, SAMPLE_WINDOWS
from nltile.images.tiff.files import reopened
from nltile.images.tiff.segments import Segments
from nltile.images.tiff.series import Stack
from nltile.tiling.box import Box

# For a file behind a URL:
KEPT_BYTES = 1 << 25  # of the latest segments
MOST_KEPT_BYTES = 400_000_000  # where the driver alone reads it
WIDEST_SHARED = 2048  # a wider strip would be fetched by several tiles
LARGEST_SAMPLE = 1 / 3  # the share of the file that the survey may fetch, besides the tiles


class TiffArray:
    def __init__(self, stack: Stack, lock: threading.Lock, *, blank: float = 0, remote: bool = False) -> None:
        """`lock` guards the file. `blank` is the value of what was never written."""
        self.stack, self.lock, self.blank = stack, lock, blank
        self.shape, self.dtype = stack.shape, stack.key.dtype
        self.y, self.x = stack.axes.index("Y"), stack.axes.index("X")
        self.segments = Segments(stack.key)
        # The last segment of each channel; it may be all of it.
        self.latest: dict[int, tuple[Any, np.ndarray]] = {}
        self.remote = remote
        self.fetched_once = remote and self._would_be_fetched_again()
        self.ranges = ByteRanges(MOST_KEPT_BYTES if self.fetched_once else KEPT_BYTES * remote)

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        box = Box.plane(index[self.y].start, index[self.x].start, index[self.y].stop, index[self.x].stop)
        numbers = self._numbers(index)
        out = np.empty((numbers.size, *box.plane_shape), self.dtype)
        held = -1
        for n, number in enumerate(numbers.flat):
            layer, sample = divmod(int(number), self.stack.key.shaped[4])
            if layer != held:
                held, samples = layer, self._read(layer, box, n)
            out[n] = samples[..., sample]
        kept = [axis for axis, part in enumerate(index) if isinstance(part, slice)]
        return np.moveaxis(
            out.reshape(*numbers.shape, *box.plane_shape), (-2, -1), (kept.index(self.y), kept.index(self.x))
        )

    def files_at(self, index: tuple[Any, ...]) -> set[str]:
        """Of a set of files."""
        pages = self._numbers(index) // self.stack.key.samplesperpixel
        return {file for page in pages.flat if (file := self.stack.files[page])}

    def _numbers(self, index: tuple[Any, ...]) -> np.ndarray:
        """Number the wanted elements in the order of storage, along all axes but y and x."""
        numbers = np.zeros((), int)
        for axis, (size, part) in enumerate(zip(self.shape, index, strict=True)):
            if axis not in (self.y, self.x):
                numbers = np.add.outer(numbers * size, range(size)[part])
        return numbers

    def _read(self, layer: int, box: Box, channel: int) -> np.ndarray:
        """A box of one page, or of one of its separately stored samples, as (y, x, sample)."""
        stack = self.stack
        page_number, sample = divmod(layer, stack.key.shaped[0])
        out = np.zeros((*box.plane_shape, stack.key.shaped[4]), self.dtype)
        if self.blank:
            out[...] = self.blank
        skipped = page_number * stack.key.nbytes if stack.is_truncated else 0
        with self.lock:
            page = stack.key if stack.is_truncated else stack.pages[page_number]
        if page is None:
            return out
        segments = Segments(page.keyframe)
        rows, columns = segments.shape
        stored: dict[int, Box] = {}  # the segments to read, by number
        cells = box.shrunk((1, rows, columns))
        _, downs, acrosses = map(range, cells.start, cells.stop)
        for row, column in itertools.product(downs, acrosses):
            number = (sample * segments.counts[0] + row) * segments.counts[1] + column
            if page.databytecounts[number] and page.dataoffsets[number]:
                stored[number] = Box.plane(
                    row * rows, column * columns, (row + 1) * rows, (column + 1) * columns
                )
        if segments.plain:
            self._copy_rows(page, skipped, stored, box, out)
            return out
        name, segment = self.latest.get(channel, (None, out))
        new = [number for number in stored if (layer, number) != name]
        fetched = self._fetch(page, [(page.dataoffsets[n] + skipped, page.databytecounts[n]) for n in new])
        data = dict(zip(new, fetched, strict=True))
        for number, held in stored.items():
            pixels = segment
            if number in data:
                pixels = segments.decoded(page, data.pop(number), number)
                self.latest[channel] = (layer, number), pixels
            out[(held & box).in_plane(box)[1:]] = pixels[(held & box).in_plane(held)[1:]]
        return out

    def _copy_rows(self, page: Any, skipped: int, strips: dict[int, Box], box: Box, out: np.ndarray) -> None:
        """An uncompressed strip may be the whole image, so only the rows that are wanted are read.

        From a disk, only their wanted part; from a store all of them, which then come in one call.
        """
        pixel = out[0, 0].nbytes
        width = self.shape[self.x]
        left, right = (0, width) if self.remote else (box.left, box.right)
        starts = {
            y: page.dataoffsets[number] + skipped + ((y - held.top) * width + left) * pixel
            for number, held in strips.items()
            for y in range(max(held.top, box.top), min(held.bottom, box.bottom))
        }
        rows = self._fetch(page, [(start, (right - left) * pixel) for start in starts.values()])
        dtype = self.dtype.newbyteorder(page.parent.byteorder)
        for y, data in zip(starts, rows, strict=True):
            row = np.frombuffer(data, dtype).reshape(right - left, -1)
            out[y - box.top] = row[box.left - left : box.right - left]

    def _fetch(self, page: Any, ranges: list[Range]) -> list[bytes]:
        with self.lock, reopened(page.parent) as handle:
            return list(self.ranges.read(page.parent, handle, ranges))

    def _would_be_fetched_again(self) -> bool:
        """Whether the survey and the tiles would each fetch much of it. It is better copied, then."""
        rows, columns = self.segments.shape
        width = self.shape[self.x]
        area = math.prod(self.shape) // self.stack.key.samplesperpixel
        window = (SAMPLE_SIDE + (0 if self.segments.plain else rows)) * min(SAMPLE_SIDE + columns, width)
        return SAMPLE_WINDOWS * window > LARGEST_SAMPLE * area or columns > WIDEST_SHARED
