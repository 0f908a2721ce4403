"""Read many parts of a file in few calls, since each call to a store takes tens of milliseconds."""

from collections import OrderedDict
from collections.abc import Iterator
from typing import Any

Range = tuple[int, int]  # an offset and a size

LARGEST_CALL = 1 << 24
PADDING = 16  # bytes that writers leave between neighbours, to align them
TRUNCATED = "the file is truncated"


def read_span(file: Any, span: range, least: int = 0) -> bytes:
    """Read a span of an open file, which counts as truncated if it gives fewer than `least` bytes."""
    file.seek(span.start)
    data = file.read(len(span))
    if len(data) < least:
        raise OSError(TRUNCATED)
    return data


class ByteRanges:
    """Neighbours are fetched together. The latest `budget` bytes are kept, for halos that overlap."""

    def __init__(self, budget: int) -> None:
        self.budget = budget
        self.kept: OrderedDict[tuple[object, Range], bytes] = OrderedDict()
        self.kept_bytes = 0

    def read(self, file: object, handle: Any, ranges: list[Range]) -> Iterator[bytes]:
        """For one thread at a time. `file` tells the ranges of one file from those of another."""
        at = 0
        while at < len(ranges):
            if (key := (file, ranges[at])) in self.kept:
                self.kept.move_to_end(key)
                yield self.kept[key]
                at += 1
                continue
            run = self._run(file, ranges, at)
            start, stop = run[0][0], sum(run[-1])
            data = read_span(handle, range(start, stop), least=stop - start)
            for offset, size in run:
                part = data[offset - start : offset - start + size]
                self._keep((file, (offset, size)), part)
                yield part
            at += len(run)

    def _run(self, file: object, ranges: list[Range], first: int) -> list[Range]:
        end = first + 1
        while (
            end < len(ranges)
            and (file, ranges[end]) not in self.kept
            and 0 <= ranges[end][0] - sum(ranges[end - 1]) <= PADDING
            and sum(ranges[end]) - ranges[first][0] <= LARGEST_CALL
        ):
            end += 1
        return ranges[first:end]

    def _keep(self, where: tuple[object, Range], data: bytes) -> None:
        self.kept[where] = data
        self.kept_bytes += len(data)
        while self.kept_bytes > self.budget:
            self.kept_bytes -= len(self.kept.popitem(last=False)[1])
