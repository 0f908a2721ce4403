"""Named byte strings, stored or in memory."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from imagecodecs import deflate_crc32

from nltile.images.fence import Fence
from nltile.images.storage import discard, read_bytes, write_whole

MISSING, EMPTY, CORRUPT = -1, -2, -3  # in place of a checksum, which is never negative


class Folder(Protocol):
    def put(self, key: str, data: bytes | memoryview) -> None:
        """Store all of the data or none of it. Several tasks may put the same key at once."""

    def get(self, key: str, start: int = 0, stop: int | None = None) -> bytes | memoryview:
        """Raises FileNotFoundError for an absent key."""

    def remove(self, prefix: str) -> None:
        """For what will not be read again."""


@dataclass(frozen=True)
class StoredFolder:
    """On a disk or in an object store."""

    root: Path
    fence: Fence | None = None  # for a folder that another job may use later

    def put(self, key: str, data: bytes | memoryview) -> None:
        if self.fence:
            self.fence.write(self.root, key, data)
        else:
            write_whole(self.root / key, data)

    def get(self, key: str, start: int = 0, stop: int | None = None) -> bytes:
        return read_bytes(self.root / key, start, stop)

    def remove(self, prefix: str) -> None:
        discard(self.root / prefix)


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
    """Return zlib's CRC-32, which libdeflate computes five times as fast."""
    for part in parts:
        value = deflate_crc32(part, value)  # type: ignore[arg-type]
    return value


def stored_checksum(folder: Folder, keys: Iterable[str]) -> int:
    """Of the objects, one after the other; MISSING or EMPTY if one of them is."""
    value = 0
    block = 1 << 24
    for key in keys:
        size = 0
        while True:
            try:
                part = folder.get(key, size, size + block)
            except (FileNotFoundError, NotADirectoryError):
                return MISSING
            value, size = checksum([part], value), size + len(part)
            if len(part) < block:
                break
        if size == 0:
            return EMPTY
    return value


def fault(found: int, expected: int) -> str | None:
    """What a stored checksum says is wrong, if anything."""
    return {MISSING: "missing", EMPTY: "empty"}.get(found, "corrupt") if found != expected else None
