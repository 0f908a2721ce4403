"""What an input held when its job began.

Zarr reads a chunk that is gone as it reads one that was never stored: as the fill value. Only a list made
beforehand tells them apart. It travels with the tasks, and a read that contradicts it fails.
"""

from __future__ import annotations

import array
import itertools
import math
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import sync

from nltile.errors import AbsentOrForbidden, InputError, RunError, cause
from nltile.images import storage
from nltile.images.locations import is_url, is_web, place
from nltile.images.zarr_stores import CarefulStore, checked

CHUNK_KEY = re.compile(r"(?:c[./])?(\d+(?:[./]\d+)*)")
MOST_PROBED = 20_000  # chunks that are asked for one by one, where a store cannot be listed


@dataclass(frozen=True, eq=False)
class Inventory:
    # The chunk numbers at which runs of stored chunks begin and end, in turn; None where that is unknown.
    runs: np.ndarray | None = None
    total: int = 0  # of chunks, or of shards
    newest: int = 0  # the latest change to a chunk on a disk, in nanoseconds
    stamps: dict[str, tuple[int, int]] = field(default_factory=dict)  # of other formats' files on a disk
    remedy: str = "the finished tiles are kept, and the job resumes once the input is as it was"

    @staticmethod
    def of(name: str, chunked: Any, files: tuple[str, ...], *, remote: bool = True) -> Inventory:
        """Without `remote`, the chunks behind a URL are not listed."""
        try:
            if not isinstance(chunked, zarr.Array):
                return Inventory(stamps={file: _stamp(file) for file in files if not is_url(file)})
            if not remote and any(map(is_url, files)):
                return Inventory()
            inventory = _of_chunks(chunked, files)
            if files and not sync(_is_in_place(chunked)):
                raise FileNotFoundError("it was moved or deleted")
        except Exception as error:  # every store has its own
            raise InputError(f"Cannot read {name}: {cause(error)}.") from error
        return inventory

    @staticmethod
    def of_copy(total: int) -> Inventory:
        """For one that nltile made, with every chunk."""
        return Inventory(np.array([0, total]), total, remedy="'nltile resume' copies it again")

    @property
    def absent(self) -> int:
        return 0 if self.runs is None else self.total - int(np.diff(self.runs)[::2].sum())

    def watching(self, name: str, chunked: Any, files: tuple[str, ...]) -> Any:
        """An array like the given one, whose chunks are checked as they are read."""
        is_zarr = isinstance(chunked, zarr.Array)
        return checked(chunked, partial(self._check_chunk, name, chunked, files)) if is_zarr else chunked

    async def _check_chunk(
        self, name: str, chunked: zarr.Array, files: tuple[str, ...], key: str, present: bool
    ) -> None:
        key = key.removeprefix(chunked.path).lstrip("/")
        if present:
            with suppress(FileNotFoundError):  # it was there when it was read
                if self.newest and Path(files[0], key).stat().st_mtime_ns > self.newest:
                    raise RunError(
                        f"The chunk {key} of {name} has changed since the job began; {self.remedy}."
                    )
        elif self.runs is None or (number := _number(_counts(chunked), key)) is None:
            if not await _is_in_place(chunked):
                raise RunError(f"{name} was there when the job began, and is gone; {self.remedy}.")
        elif np.searchsorted(self.runs, number, "right") % 2:
            raise RunError(
                f"The chunk {key} of {name} was there when the job began, and is gone; {self.remedy}."
            )

    def check_files(self) -> None:
        for file, stamp in self.stamps.items():
            with suppress(FileNotFoundError):  # a file that is open stays readable under any name
                if _stamp(file) != stamp:
                    raise RunError(f"{file} has changed since the job began; {self.remedy}.")


def _of_chunks(chunked: zarr.Array, files: tuple[str, ...]) -> Inventory:
    counts, numbers, newest = _counts(chunked), array.array("q"), 0
    if (entries := _entries(chunked, files)) is None:
        return Inventory()
    for entry in entries:
        if entry.size and (number := _number(counts, entry.name)) is not None:
            numbers.append(number)
            newest = max(newest, entry.modified)
    stored = np.unique(numbers)
    return Inventory(np.setxor1d(stored, stored + 1), math.prod(counts), newest)


def _entries(chunked: zarr.Array, files: tuple[str, ...]) -> Iterator[storage.Entry] | None:
    if not files:  # the caller's own store, which gives no sizes
        try:
            return (storage.Entry(key, 1) for key in sync(_keys(chunked)))
        except Exception:  # not every store can be listed
            return None
    location = files[0]
    if not is_url(location):
        return storage.walk(Path(location))
    with suppress(PermissionError):  # a public bucket often cannot be listed either
        if not is_web(location):
            return iter(list(storage.walk(place(location))))
    return _probed(chunked, location) if math.prod(_counts(chunked)) <= MOST_PROBED else None


async def _keys(chunked: zarr.Array) -> list[str]:
    prefix = f"{chunked.path}/".lstrip("/")
    return [key.removeprefix(prefix) async for key in chunked.store.list_prefix(prefix)]


def _probed(chunked: zarr.Array, location: str) -> Iterator[storage.Entry]:
    refusals = []

    def entry(position: tuple[int, ...]) -> storage.Entry:
        key = chunked.metadata.encode_chunk_key(position)
        try:
            return storage.Entry(key, int(storage.size_of(f"{location}/{key}") != 0))
        except AbsentOrForbidden:
            refusals.append(key)
        except FileNotFoundError:
            pass
        return storage.Entry(key, 0)

    with ThreadPoolExecutor(storage.CALLS_AT_ONCE) as pool:
        entries = list(pool.map(entry, itertools.product(*map(range, _counts(chunked)))))
    if len(refusals) == len(entries):
        raise PermissionError("the server forbids every chunk")
    return iter(entries)


def _counts(chunked: zarr.Array) -> list[int]:
    return [
        -(-size // step) for size, step in zip(chunked.shape, chunked.shards or chunked.chunks, strict=True)
    ]


def _number(counts: list[int], key: str) -> int | None:
    """A chunk's place in C order, if the key is that of a chunk."""
    if not (match := CHUNK_KEY.fullmatch(key)) or len(position := re.split("[./]", match[1])) != len(counts):
        return None
    number = 0
    for index, count in zip(map(int, position), counts, strict=True):
        if index >= count:
            return None
        number = number * count + index
    return number


async def _is_in_place(chunked: zarr.Array) -> bool:
    key = f"{chunked.path}/{'.zarray' if chunked.metadata.zarr_format == 2 else 'zarr.json'}".lstrip("/")
    return await CarefulStore(chunked.store).get(key, default_buffer_prototype()) is not None


def _stamp(file: str) -> tuple[int, int]:
    facts = Path(file).stat()
    return facts.st_size, facts.st_mtime_ns
