"""Tell whether an input is still the one that a job began with."""

import hashlib
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from nltile.engine.grid import Grid
from nltile.images.image import Image
from nltile.images.locations import is_url, open_bytes, place, retrying

LARGEST_HASHED = 20_000_000_000  # bytes; above this, reading it all would delay the start by minutes
HASHED_AT_ONCE = 8
SAMPLED_TILES = 16


def fingerprint(image: Image, known: dict[str, Any] | None = None) -> dict[str, Any]:
    """`content` identifies the input. `listing` only saves reading it again while no file was touched."""
    found = {"image": str(image.header)}
    files = image.found.files
    if files and is_url(files[0]) and not files[0].startswith("http"):
        store: Any = place(files[0])
        objects = sorted(retrying(lambda: store.fs.find(store.path, detail=True)).items())
        tags = [(name.removeprefix(store.path), info.get("size"), info.get("ETag")) for name, info in objects]
        return found | {"content": hashlib.sha256(repr(tags).encode()).hexdigest()}
    if not files or is_url(files[0]):
        return found | {"content": _pixels(image, everything=not files)}
    listing, dates, size = hashlib.sha256(), hashlib.sha256(), 0
    for name, path in _walk(files):
        stat = path.stat()
        size += stat.st_size
        dates.update(repr((name, stat.st_size, stat.st_mtime_ns)).encode())
        listing.update(repr((name, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns)).encode())
    if known and known.get("listing") == listing.hexdigest():
        return known | found
    content = dates.hexdigest() if size > LARGEST_HASHED else _contents(files)
    return found | {"listing": listing.hexdigest(), "content": content}


def _contents(locations: tuple[str, ...]) -> str:
    def digest(name: str, path: Path) -> bytes:
        with retrying(partial(open_bytes, path)) as file:
            return os.fsencode(name) + hashlib.file_digest(file, "sha256").digest()

    content, files = hashlib.sha256(), _walk(locations)
    with ThreadPoolExecutor(HASHED_AT_ONCE) as pool:
        while batch := list(islice(files, 8 * HASHED_AT_ONCE)):
            content.update(b"".join(pool.map(digest, *zip(*batch, strict=True))))
    return content.hexdigest()


def _walk(locations: tuple[str, ...]) -> Iterator[tuple[str, Path]]:
    for location in locations:
        if Path(location).is_file():
            yield "", Path(location)
        for folder, folders, names in os.walk(location, followlinks=True):
            folders.sort()
            for path in (Path(folder, name) for name in sorted(names) if name != ".DS_Store"):
                yield str(path.relative_to(location)), path


def _pixels(image: Image, *, everything: bool) -> str:
    grid, digest = Grid(image.header.planes, image.header.box, 2048 if everything else 256), hashlib.sha256()
    for index in range(0, len(grid), 1 if everything else -(-len(grid) // SAMPLED_TILES)):
        digest.update(np.ascontiguousarray(image.read(grid[index].plane, grid[index].core)).data)
    return digest.hexdigest()
