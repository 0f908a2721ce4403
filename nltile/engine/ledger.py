"""The record of finished tiles: one append-only file a stage, one self-checking line a tile."""

import json
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nltile.models.protocol import Sums


class Record(NamedTuple):
    tile: int
    checksum: int
    seconds: float
    sums: Sums


class Ledger:
    """One stage's records. Only the driver writes them, and only after the tile is stored."""

    def __init__(self, path: Path | None, tiles: int) -> None:
        self.path = path
        self.recorded = np.zeros(tiles, bool)
        self.checksums = np.zeros(tiles, np.uint32)
        self.sums = np.zeros((tiles, 0))
        for record in read_records(path) if path else ():
            self._hold(record)

    def add(self, record: Record) -> None:
        self._hold(record)
        if self.path:
            text = json.dumps(record).encode()
            self.path.parent.mkdir(exist_ok=True)
            with self.path.open("ab") as file:
                # The line break comes first, so that a line torn by a kill cannot swallow the next.
                file.write(b"\n%08x %s" % (zlib.crc32(text), text))

    def totals(self) -> Sums:
        """Added in tile order, whatever the order in which tiles finished."""
        return tuple(self.sums.sum(axis=0).tolist())

    def _hold(self, record: Record) -> None:
        if self.sums.shape[1] < len(record.sums):
            self.sums = np.zeros((len(self.recorded), len(record.sums)))
        self.recorded[record.tile], self.checksums[record.tile] = True, record.checksum
        self.sums[record.tile, : len(record.sums)] = record.sums


def read_records(path: Path) -> Iterator[Record]:
    """A damaged line is skipped, which only means that its tile is done again."""
    if path.exists():
        with path.open("rb") as file:
            for line in file:
                text = line[9:].rstrip()
                if line[:9] == b"%08x " % zlib.crc32(text) and text:
                    yield Record(*json.loads(text))
