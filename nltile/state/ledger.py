"""The record of finished tiles: one append-only file a stage, one self-checking line a tile."""

import json
import time
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nltile.images.locations import is_url
from nltile.images.retries import retrying
from nltile.images.storage import names_in, read_bytes, remove, write_whole
from nltile.version import build

SEGMENT_SECONDS = 2  # an object store cannot append, so it gets a new segment at most this often
RETRACTED = -1  # in place of a checksum; from format 7


class Record(NamedTuple):
    tile: int
    checksum: int
    seconds: float
    sums: tuple[float, ...]
    change: float = 0.0  # the mean squared difference from the round before, in the model's units
    maker: str = "0.1.0"  # the build of nltile that ran it; format 1 did not say


class Ledger:
    """One stage's records. Only the driver writes them, and only after the tile is stored."""

    def __init__(self, folder: Path | None, name: str, tiles: int) -> None:
        self.folder, self.name = folder, name
        self.recorded, self.checksums = np.zeros(tiles, bool), np.zeros(tiles, np.uint32)
        self.seconds, self.changes = np.zeros(tiles, np.float32), np.zeros(tiles, np.float32)
        self.sums = np.zeros((tiles, 0))
        self.foreign = np.zeros(tiles, bool)  # made by another build
        self.other_maker = ""
        self.unwritten, self.written_at = b"", 0.0
        for record in _read(folder, name) if folder else ():
            self._hold(record)

    def add(self, record: Record) -> None:
        self._hold(record)
        if self.folder:
            text = json.dumps(record).encode()
            # The line break comes first, so that a line torn by a kill cannot swallow the next.
            self.unwritten += b"\n%08x %s" % (zlib.crc32(text), text)
            if not is_url(self.folder) or time.monotonic() - self.written_at > SEGMENT_SECONDS:
                self.flush()

    def retract(self, tiles: list[int]) -> None:
        """Record that these tiles no longer count, since what they were made from is made again."""
        for tile in tiles:
            self.add(Record(tile, RETRACTED, 0.0, (), maker=build()))
        self.flush()

    def flush(self) -> None:
        if self.unwritten:
            retrying(self.folder, self._write)
            self.unwritten, self.written_at = b"", time.monotonic()

    def contradicts(self, record: Record) -> bool:
        """Whether another build made something else of the same tile."""
        tile = record.tile
        sums = self.sums[tile].tolist() if self.sums[tile].any() else []
        same_sums = np.array_equal(sums, record.sums if any(record.sums) else [], equal_nan=True)
        return bool(self.foreign[tile]) and not (self.checksums[tile] == record.checksum and same_sums)

    def totals(self) -> tuple[float, ...]:
        """Added in tile order, whatever the order in which tiles finished."""
        return tuple(self.sums.sum(axis=0).tolist())

    @property
    def change(self) -> float:
        return float(np.sqrt(self.changes[self.recorded].mean())) if self.recorded.any() else 0.0

    def _write(self) -> None:
        assert self.folder is not None
        if is_url(self.folder):
            write_whole(self.folder / f"{self.name}.{time.time_ns()}.log", self.unwritten)
        else:
            self.folder.mkdir(exist_ok=True)
            with (self.folder / f"{self.name}.log").open("ab") as file:
                file.write(self.unwritten)

    def _hold(self, record: Record) -> None:
        if self.sums.shape[1] < len(record.sums):
            self.sums = np.zeros((len(self.recorded), len(record.sums)))
        tile = record.tile
        self.recorded[tile], self.checksums[tile] = record.checksum != RETRACTED, max(record.checksum, 0)
        self.seconds[tile], self.changes[tile] = record.seconds, record.change
        self.foreign[tile] = record.maker != build()
        if self.foreign[tile]:
            self.other_maker = record.maker
        if record.sums:
            self.sums[tile] = record.sums


def round_names(rounds: int) -> list[str]:
    return ["restore"] if rounds == 1 else [f"round-{number}" for number in range(1, rounds + 1)]


def writing_stage_name(rounds: int) -> str:
    return "restore" if rounds == 1 else "blend"


def _read(folder: Path, name: str) -> Iterator[Record]:
    """A damaged line is skipped, which only means that its tile is done again."""
    for file in names_in(folder):
        for line in read_bytes(folder / file).split(b"\n") if _stage_of(file) == name else ():
            text = line[9:].rstrip()
            if line[:9] == b"%08x " % zlib.crc32(text) and text:
                yield Record(*json.loads(text))


def erase_ledgers(folder: Path, kept: Collection[str] = ()) -> None:
    for file in names_in(folder):
        if _stage_of(file) not in kept:
            remove(folder / file)


def _stage_of(file: str) -> str:
    return file.partition(".")[0]
