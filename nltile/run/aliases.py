"""Whether an input and an output are the same stored thing under two names."""

import os
import posixpath
from contextlib import suppress
from itertools import islice
from pathlib import Path

import psutil

from nltile.images import storage
from nltile.images.inventory import CHUNK_KEY
from nltile.images.locations import is_url
from nltile.run.replacing import METADATA, arrays_in
from nltile.state.workspace import Workspace

SYNONYMS = {"s3a": "s3", "gs": "gcs", "az": "abfs", "abfss": "abfs"}
BUCKETS = ("s3://", "gcs://", "abfs://")  # in which one object has one name
COMPARED_BYTES = 1 << 20  # of two files of one size
COMPARED_CHUNKS = 4


def is_within(inner: object, outer: object) -> bool:
    """At or below it, as far as names and links tell."""
    if is_url(inner) or is_url(outer):
        return f"{_plain(inner)}/".startswith(f"{_plain(outer)}/")
    path, top = Path(str(inner)).resolve(), Path(str(outer)).resolve()
    # A bind mount, or a disk that ignores case, gives one folder two paths.
    return any(
        part == top or (top.exists() and part.exists() and part.samefile(top))
        for part in (path, *path.parents)
    )


def may_be_output(source: str, workspace: Workspace) -> bool:
    """A web address or a mounted bucket can stand for any other place. There, only the bytes can tell."""
    out = workspace.out
    unknown = any(is_url(name) and not _plain(name).startswith(BUCKETS) for name in (source, out))
    opaque = unknown or (is_url(source) != is_url(out) and (_is_mounted(source) or _is_mounted(out)))
    if not opaque or not storage.exists(out):
        return False
    if not storage.is_folder(out):
        return _same_bytes(source, out)
    for array in (out / name if name else out for name in arrays_in(workspace)):
        entries = storage.walk(array) if storage.is_folder(array) else ()
        chunks = (entry.name for entry in entries if CHUNK_KEY.fullmatch(entry.name))
        keys = list(islice(chunks, COMPARED_CHUNKS))
        keys = keys or [name for name in storage.names_in(array) if name in METADATA]
        if keys and all(_same_bytes(f"{source}/{key}", array / key) for key in keys):
            return True
    return False


def _plain(location: object) -> str:
    scheme, _, rest = str(location).partition("://")
    return f"{SYNONYMS.get(scheme, scheme)}://{posixpath.normpath(rest)}"


def _is_mounted(location: object) -> bool:
    """Through FUSE, as buckets are."""
    mounts = [mount for mount in psutil.disk_partitions(all=True) if mount.fstype.startswith("fuse")]
    path = Path(os.path.realpath(str(location)))
    return not is_url(location) and any(path.is_relative_to(mount.mountpoint) for mount in mounts)


def _same_bytes(theirs: Path | str, ours: Path) -> bool:
    with suppress(FileNotFoundError, NotADirectoryError, IsADirectoryError, PermissionError):
        size = storage.size_of(ours) or 0
        if storage.size_of(theirs) in (size, None):
            with storage.open_bytes(theirs) as first, storage.open_bytes(ours) as second:
                return first.read(COMPARED_BYTES) == second.read(COMPARED_BYTES)
    return False
