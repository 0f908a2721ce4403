"""What an input held when its job began.

Zarr reads a chunk that is gone as it reads one that was never stored: as the fill value. Only a list made
beforehand tells them apart. It travels with the tasks, and a read that contradicts it fails.
"""

from __future__ import annotations

import array
import itertools
import math
import os
import re
from collections.abc import Iterable, Iterator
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
SAMPLED = 64  # where there are more
REMEDY = "the finished tiles are kept, and the job resumes once the input is as it was"


@dataclass(frozen=True, eq=False)
class Inventory:
    # The chunk numbers at which runs of stored chunks begin and end, in turn; None where that is unknown.
    runs: np.ndarray | None = None
    total: int = 0  # of chunks, or of shards
    newest: int = 0  # the latest change to a chunk on a disk
    # The size and dates of each file on a disk; of a Zarr, those of its metadata.
    stamps: dict[str, tuple[int, int, int]] = field(default_factory=dict)
    forbidden: bool = False  # whether chunks that may only be forbidden go uncounted as absent

    @staticmethod
    def of(name: str, chunked: Any, files: tuple[str, ...], *, remote: bool = True) -> Inventory:
        """Without `remote`, the chunks behind a URL are only sampled."""
        try:
            if not isinstance(chunked, zarr.Array) or any(map(os.path.isfile, files)):  # or it is zipped
                return Inventory(stamps={file: _stamp(file) for file in files if not is_url(file)})
            entries = _entries(chunked, files) if remote or not any(map(is_url, files)) else None
            inventory = _unlisted(chunked, files) if entries is None else _listed(chunked, files, entries)
            if files and not sync(_is_in_place(chunked)):
                raise FileNotFoundError("it was moved or deleted")
        except Exception as error:  # every store has its own
            raise InputError(f"Cannot read {name}: {cause(error)}.") from error
        return inventory

    @property
    def absent(self) -> int:
        return 0 if self.runs is None else self.total - int(np.diff(self.runs)[::2].sum())

    def positions(self, chunked: zarr.Array, ranks: list[int]) -> list[list[int]]:
        """In the grid of chunks, of the stored ones that have these ranks among them."""
        assert self.runs is not None
        before = np.cumsum([0, *np.diff(self.runs)[::2]])
        runs = np.searchsorted(before, ranks, "right") - 1
        numbers = (self.runs[2 * runs] + ranks - before[runs]).astype(int)
        return np.transpose(np.unravel_index(numbers, _counts(chunked))).tolist()

    def watching(self, name: str, chunked: Any, files: tuple[str, ...]) -> Any:
        """An array like the given one, whose chunks are checked as they are read."""
        if isinstance(chunked, zarr.Array) and not any(map(os.path.isfile, files)):
            return checked(chunked, partial(self._check_chunk, name, chunked, files))
        self.require_files(files)  # tifffile may read a set's lost member as zeros
        return chunked

    def require_files(self, present: Iterable[str]) -> None:
        if gone := sorted(self.stamps.keys() - present):
            raise RunError(f"{gone[0]} was there when the job began, and is gone; {REMEDY}.")

    async def _check_chunk(
        self, name: str, chunked: zarr.Array, files: tuple[str, ...], key: str, present: bool
    ) -> None:
        key = key.removeprefix(chunked.path).lstrip("/")
        if present:
            with suppress(FileNotFoundError):  # it was there when it was read
                if self.newest and Path(files[0], key).stat().st_ctime_ns > self.newest:
                    raise RunError(f"The chunk {key} of {name} has changed since the job began; {REMEDY}.")
        elif self.runs is None or (number := _number(_counts(chunked), key)) is None:
            if not await _is_in_place(chunked):
                raise RunError(f"{name} was there when the job began, and is gone; {REMEDY}.")
        elif np.searchsorted(self.runs, number, "right") % 2:
            raise RunError(f"The chunk {key} of {name} was there when the job began, and is gone; {REMEDY}.")

    def check_files(self, among: Iterable[str] | None = None) -> None:
        """Of a set of files, one that is gone is an error too: they are opened as they are needed."""
        for file in self.stamps if among is None else self.stamps.keys() & among:
            try:
                if _stamp(file) != self.stamps[file]:
                    raise RunError(f"{file} has changed since the job began; {REMEDY}.")
            except FileNotFoundError:  # a file that is open stays readable under any name
                if among is not None:
                    self.require_files(self.stamps.keys() - {file})


def _listed(chunked: zarr.Array, files: tuple[str, ...], entries: Iterable[storage.Entry]) -> Inventory:
    counts = _counts(chunked)
    numbers = array.array("q")
    newest = 0
    for entry in entries:
        if entry.size and (number := _number(counts, entry.name)) is not None:
            numbers.append(number)
            newest = max(newest, entry.changed)
    stored = np.unique(numbers)
    # Renaming another Zarr into its place changes no chunk's date.
    metadata = [f"{file}/{_metadata_key(chunked)}" for file in files if not is_url(file)]
    stamps = {file: _stamp(file) for file in metadata}
    return Inventory(np.setxor1d(stored, stored + 1), math.prod(counts), newest, stamps)


def _unlisted(chunked: zarr.Array, files: tuple[str, ...]) -> Inventory:
    if not files:
        return Inventory()
    positions = np.random.default_rng(0).integers(_counts(chunked), size=(SAMPLED, chunked.ndim))
    return Inventory(
        forbidden=None in _probed(chunked, files[0], set(map(tuple, positions.tolist()))).values()
    )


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
    if math.prod(counts := _counts(chunked)) > MOST_PROBED:
        return None
    stored = _probed(chunked, location, itertools.product(*map(range, counts)))
    return (storage.Entry(key, 1) for key in stored if stored[key])


async def _keys(chunked: zarr.Array) -> list[str]:
    prefix = f"{chunked.path}/".lstrip("/")
    return [key.removeprefix(prefix) async for key in chunked.store.list_prefix(prefix)]


def _probed(
    chunked: zarr.Array, location: str, positions: Iterable[tuple[int, ...]]
) -> dict[str, bool | None]:
    """Whether each chunk is stored; None where the answer is 'forbidden'."""

    def is_stored(key: str) -> bool | None:
        try:
            return storage.size_of(f"{location}/{key}") != 0
        except AbsentOrForbidden:
            return None
        except FileNotFoundError:
            return False

    keys = list(map(chunked.metadata.encode_chunk_key, positions))
    with ThreadPoolExecutor(storage.CALLS_AT_ONCE) as pool:
        answers = dict(zip(keys, pool.map(is_stored, keys), strict=True))
    if set(answers.values()) == {None}:
        raise PermissionError("the server forbids every chunk that was asked for")
    return answers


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


def _metadata_key(chunked: zarr.Array) -> str:
    return ".zarray" if chunked.metadata.zarr_format == 2 else "zarr.json"


async def _is_in_place(chunked: zarr.Array) -> bool:
    key = f"{chunked.path}/{_metadata_key(chunked)}".lstrip("/")
    return await CarefulStore(chunked.store).get(key, default_buffer_prototype()) is not None


def _stamp(file: str) -> tuple[int, int, int]:
    """A program can set the date of the modification back, but not that of the change."""
    facts = Path(file).stat()
    return facts.st_size, facts.st_mtime_ns, facts.st_ctime_ns
