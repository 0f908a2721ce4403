"""Named byte strings, stored or in memory."""

import os
import uuid
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from nltile.images.locations import is_url, remove, retrying

PARTIAL = ".partial"  # holds files while they are written


class Folder(Protocol):
    def put(self, key: str, data: bytes | memoryview) -> None:
        """Store all of the data or none of it. Several tasks may put the same key at once."""

    def get(self, key: str, start: int = 0, stop: int | None = None) -> bytes | memoryview:
        """Raises FileNotFoundError for an absent key."""

    def remove(self, prefix: str) -> None: ...


def write_whole(
    path: Path, data: bytes | memoryview, *, durable: bool = False, staging: Path | None = None
) -> None:
    """Readers see all of the data or none. An object store does that itself; on a disk it takes a rename."""

    def write() -> None:
        if is_url(path):
            path.write_bytes(bytes(data))
            return
        partial = staging / uuid.uuid4().hex if staging else path.with_name(f"{path.name}.{uuid.uuid4().hex}")
        for folder in {partial.parent, path.parent}:
            folder.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                file.write(data)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            partial.replace(path)
        except BaseException:
            partial.unlink(missing_ok=True)
            raise

    retrying(write)


@dataclass(frozen=True)
class StoredFolder:
    """On a disk or in an object store."""

    root: Path

    def put(self, key: str, data: bytes | memoryview) -> None:
        write_whole(self.root / key, data, staging=self.root / PARTIAL)

    def get(self, key: str, start: int = 0, stop: int | None = None) -> bytes:
        def read() -> bytes:
            with (self.root / key).open("rb") as file:
                file.seek(start)
                return file.read(-1 if stop is None else stop - start)

        return retrying(read)

    def remove(self, prefix: str) -> None:
        remove(self.root / prefix)


class MemoryFolder:
    def __init__(self) -> None:
        self.contents: dict[str, bytes | memoryview] = {}

    def put(self, key: str, data: bytes | memoryview) -> None:
        self.contents[key] = data

    def get(self, key: str, start: int = 0, stop: int | None = None) -> memoryview:
        if key not in self.contents:
            raise FileNotFoundError(key)
        return memoryview(self.contents[key])[start:stop]

    def remove(self, prefix: str) -> None:
        for key in [key for key in self.contents if f"{key}/".startswith(f"{prefix}/")]:
            del self.contents[key]


def checksum(parts: Iterable[bytes | memoryview], value: int = 0) -> int:
    for part in parts:
        value = zlib.crc32(part, value)
    return value


def damage(folder: Folder, keys: Iterable[str], expected: int) -> str | None:
    """'missing', 'empty' or 'corrupt', unless the stored objects together have the expected checksum."""
    value, block = 0, 1 << 24
    for key in keys:
        size = 0
        try:
            while True:
                part = folder.get(key, size, size + block)
                value, size = zlib.crc32(part, value), size + len(part)
                if len(part) < block:
                    break
        except (FileNotFoundError, NotADirectoryError):
            return "missing"
        if size == 0:
            return "empty"
    return None if value == expected else "corrupt"
