"""Tell whether an input is still the one that a job began with."""

import hashlib
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from nltile.images.image import Image
from nltile.images.locations import is_url, is_web
from nltile.images.storage import CALLS_AT_ONCE, listing, open_bytes

LARGEST_HASHED = 20_000_000_000  # bytes; above this, reading it all would delay the start by minutes
HASHED_AT_ONCE = 8
SAMPLED_TILES = 16
# What S3, Google, Azure and others call an object's version.
TAGS = ("ETag", "md5Hash", "crc32c", "etag", "mtime")


def fingerprint(image: Image, known: dict[str, Any] | None = None) -> dict[str, Any]:
    """`content` identifies the input. `listing` only saves reading it again while no file was touched."""
    found: dict[str, Any] = {"image": str(image.header)}
    if image.inventory and image.inventory.runs is not None:
        found["absent"] = image.inventory.absent
    files = image.found.files
    if files and is_url(files[0]) and not is_web(files[0]):
        # A public bucket need not allow listing.
        with suppress(PermissionError), ThreadPoolExecutor(CALLS_AT_ONCE) as pool:
            return found | _objects([entry for part in pool.map(listing, files) for entry in part.items()])
    if not files or is_url(files[0]):
        runs = image.inventory.runs if files and image.inventory else None
        chunks = {} if runs is None else {"chunks": _digest(runs.tolist())}
        return found | chunks | {"content": _pixels(image, everything=not files)}
    touched = hashlib.sha256()
    dates = hashlib.sha256()
    size = 0
    for name, path in _walk(files):
        stat = path.stat()
        size += stat.st_size
        dates.update(repr((name, stat.st_size, stat.st_mtime_ns)).encode())
        touched.update(repr((name, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns)).encode())
    if known and known.get("listing") == touched.hexdigest():
        return known | found
    found["listing"] = touched.hexdigest()
    if size <= LARGEST_HASHED:
        return found | {"content": _contents(files)}
    # The dates can be set back, so a sample of the pixels speaks too.
    sample = _pixels(image, everything=False) if image.found.random_access else ""
    return found | {"content": dates.hexdigest(), "sample": sample}


def _objects(objects: list[tuple[str, dict[str, Any]]]) -> dict[str, str]:
    """`content` is as format 1 had it, which knew only S3's tag; so the others' go into `tags`."""
    content = [(name, facts.get("size"), facts.get("ETag")) for name, facts in objects]
    tags = [next((str(facts[tag]) for tag in TAGS if facts.get(tag)), None) for _, facts in objects]
    return {"content": _digest(content), "tags": _digest(tags)}


def _digest(values: list[Any]) -> str:
    return hashlib.sha256(repr(values).encode()).hexdigest()


def _contents(locations: tuple[str, ...]) -> str:
    def digest(name: str, path: Path) -> bytes:
        with open_bytes(path) as file:
            return os.fsencode(name) + hashlib.file_digest(file, "sha256").digest()

    content = hashlib.sha256()
    files = _walk(locations)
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
    grid = image.header.grid(2048 if everything else 256)
    digest = hashlib.sha256()
    for index in range(0, len(grid), 1 if everything else -(-len(grid) // SAMPLED_TILES)):
        digest.update(np.ascontiguousarray(image.read(grid[index].core)).data)
    return digest.hexdigest()
