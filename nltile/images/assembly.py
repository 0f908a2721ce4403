"""Join parts into one file, carrying on from whatever an interrupted attempt has left."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

from nltile.errors import RunError
from nltile.images.folder import checksum
from nltile.images.storage import write_in_pieces


class Part(NamedTuple):
    size: int
    checksum: int
    fetch: Callable[[], bytes]


def assemble(path: Path, parts: Iterable[Part], check: Callable[[], None]) -> int:
    """Returns the file's checksum. The file is its own record: a part that is there, and right, stays."""
    whole = 0
    path.touch()
    with path.open("r+b") as file:
        for part in parts:
            check()
            start = file.tell()
            data = file.read(part.size)
            if len(data) < part.size or checksum([data]) != part.checksum:
                data = part.fetch()
                if checksum([data]) != part.checksum:
                    raise RunError(f"A part of {path} is damaged in scratch.")
                file.seek(start)
                write_in_pieces(file, data)
            whole = checksum([data], whole)
        file.truncate()
    return whole
