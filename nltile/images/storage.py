"""Files on a disk and objects in a store, through the same few calls. Every name is taken literally."""

import errno
import io
import logging
import os
import shutil
import uuid
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from operator import attrgetter
from pathlib import Path
from typing import IO, Any, NamedTuple

from nltile.images.locations import is_s3, is_url
from nltile.images.remote import open_remote, store_of
from nltile.images.retries import has_given_up, retrying

CALLS_AT_ONCE = 16
WRITTEN_AT_ONCE = 1 << 16  # bytes

log = logging.getLogger(__name__)


class Entry(NamedTuple):
    name: str  # below the folder that was walked, with / between its parts
    size: int
    # On a disk, in nanoseconds; unlike the date of a modification, a copy cannot set it back.
    changed: int = 0


def exists(path: Path) -> bool:
    return _kind(path) is not None if is_url(path) else os.path.lexists(path)


def is_folder(path: Path) -> bool:
    return _kind(path) == "directory" if is_url(path) else path.is_dir()


def open_bytes(path: Path | str) -> io.BufferedReader:
    return open_remote(path) if is_url(path) else retrying(path, lambda: Path(path).open("rb"))


def read_bytes(path: Path, start: int = 0, stop: int | None = None) -> bytes:
    if is_url(path):
        return _read_object(path, start, stop)

    def read() -> bytes:
        with path.open("rb") as file:
            file.seek(start)
            # Python would make room for all that is asked for, which costs more than reading a small file.
            if stop is None or 0 < os.fstat(file.fileno()).st_size <= stop:
                return file.read()
            return file.read(stop - start)

    return retrying(path, read)


def size_of(location: Path | str) -> int | None:
    """None if a web server does not say. Raises FileNotFoundError for what is absent."""
    if not is_url(location):
        return Path(location).stat().st_size
    store, key = store_of(location)
    return retrying(location, lambda: store.info(key))["size"]


def names_in(folder: Path) -> list[str]:
    """Of its files and folders, in order; none if it is absent."""
    try:
        if not is_url(folder):
            return sorted(retrying(folder, lambda: [path.name for path in folder.iterdir()]))
        store, key = store_of(folder)
        paths = {path.rstrip("/") for path in retrying(folder, lambda: store.ls(key, detail=False))}
        return sorted(path.rpartition("/")[2] for path in paths - {key})
    except (FileNotFoundError, NotADirectoryError):
        return []


def listing(location: Path | str) -> dict[str, dict[str, Any]]:
    """What a store says of an object, or of all below a prefix, by the rest of each key."""
    store, key = store_of(location)
    found = retrying(location, lambda: store.find(key, detail=True))
    return {name.removeprefix(key): facts for name, facts in sorted(found.items())}


def walk(folder: Path, *, follow_links: bool = True) -> Iterator[Entry]:
    """Every file below a folder. A link that is not followed counts as a file."""
    if is_url(folder):
        objects = listing(folder).items()
        yield from (Entry(name[1:], facts["size"]) for name, facts in objects if not name.endswith("/"))
        return
    for entry in retrying(folder, lambda: sorted(os.scandir(folder), key=attrgetter("name"))):
        if entry.is_dir(follow_symlinks=follow_links):
            inside = walk(folder / entry.name, follow_links=follow_links)
            yield from (found._replace(name=f"{entry.name}/{found.name}") for found in inside)
        else:
            facts = entry.stat(follow_symlinks=follow_links)
            yield Entry(entry.name, facts.st_size, facts.st_ctime_ns)


def write_in_pieces(file: IO[bytes], data: bytes | memoryview) -> None:
    """Linux caches a large write in large pages, which a virtual machine can be ten times slower to give."""
    view = memoryview(data).cast("B") if len(data) else b""
    for start in range(0, len(view), WRITTEN_AT_ONCE):
        file.write(view[start : start + WRITTEN_AT_ONCE])


def write_whole(
    path: Path, data: bytes | memoryview, *, durable: bool = False, staging: Path | None = None
) -> None:
    """Readers see all of the data or none. An object store does that itself; on a disk it takes a rename.

    The file is made in the folder `staging`, if one is given. That folder must exist until the rename.
    """

    def write() -> None:
        if is_url(path):
            store, key = store_of(path)
            store.pipe_file(key, bytes(data))
            return
        partial = staging / uuid.uuid4().hex if staging else path.with_name(f"{path.name}.{uuid.uuid4().hex}")
        if staging is None or staging.is_dir():
            path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                write_in_pieces(file, data)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            partial.replace(path)
        except BaseException:
            partial.unlink(missing_ok=True)
            raise

    retrying(path, write)


def create(path: Path, data: bytes | memoryview) -> bool:
    """Write only if nothing has the name. Of several that try at once, one succeeds."""
    if is_url(path):
        return _create_object(path, bytes(data))
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        file = retrying(path, lambda: path.open("xb"))
    except FileExistsError:
        return False
    try:
        with file:
            file.write(data)
    except BaseException:
        path.unlink(missing_ok=True)
        raise
    return True


def move(source: Path, target: Path) -> None:
    """A file, in place of any that has the name. It may go from a disk to a store."""
    if not is_url(target):
        retrying(target, lambda: source.replace(target))
        return
    store, key = store_of(target)
    if is_url(source):
        retrying(target, lambda: store.cp_file(store_of(source)[1], key))
    else:
        retrying(target, lambda: store.put_file(str(source), key))
    discard(source)


def remove(path: Path) -> None:
    """A file, a link or a whole folder, if it is there. Raises OSError if any of it stays."""
    if is_url(path):
        _remove_objects(path)
        return
    while path.is_dir() and not path.is_symlink():
        with suppress(FileNotFoundError):  # a task of an earlier driver renamed a file meanwhile
            retrying(path, lambda: shutil.rmtree(path))
    path.unlink(missing_ok=True)


def discard(path: Path) -> None:
    """Remove what nothing will read again, so that a failure costs only space."""
    try:
        remove(path)
    except OSError as error:
        log.warning("%s is no longer needed, but stays: %s", path, error)


def _read_object(path: Path, start: int, stop: int | None) -> bytes:
    """In one call: an open file would fail if the object were replaced meanwhile, as a heartbeat is."""
    store, key = store_of(path)
    try:
        return retrying(path, lambda: store.cat_file(key, start=start or None, end=stop))
    except OSError as error:
        if isinstance(error, FileNotFoundError | PermissionError) or has_given_up(error):
            raise
        if stop is None or size_of(path) != start:
            raise
        return b""  # a range that begins at the end is an error to a store


def _create_object(path: Path, data: bytes) -> bool:
    store, key = store_of(path)
    try:
        retrying(path, lambda: store.pipe_file(key, data, mode="create"))
    except OSError as error:
        if isinstance(error, FileExistsError) or exists(path):  # stores word a failed condition in many ways
            return False
        if error.errno != errno.ENOSYS:
            raise
        write_whole(path, data)  # a store without conditional writes
    return True


def _remove_objects(path: Path) -> None:
    store, prefix = store_of(path)
    if not (keys := [prefix + name for name in listing(path)]):
        return
    if is_s3(path):
        keys = retrying(path, lambda: store.remove_in_bulk(keys))
    with ThreadPoolExecutor(CALLS_AT_ONCE) as pool:
        list(pool.map(lambda key: retrying(path, lambda: store.rm_file(key)), keys))
    if left := listing(path):
        raise PermissionError(f"the store did not delete {prefix}{next(iter(left))}")


def _kind(location: Path) -> str | None:
    store, key = store_of(location)
    try:
        return retrying(location, lambda: store.info(key))["type"]
    except FileNotFoundError:
        return None
