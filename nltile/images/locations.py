"""Paths and URLs. An object store is reached through a `Path` look-alike, so most code need not care."""

import errno
import io
import os
import shutil
import time
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, TypeVar
from urllib.parse import unquote, urlsplit

from nltile.errors import InputError

Value = TypeVar("Value")
ATTEMPTS = 6
FIRST_WAIT = 0.05  # seconds; it triples each time
LASTING = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.ENAMETOOLONG, errno.EINVAL)


def is_url(location: object) -> bool:
    return "://" in str(location)


def unknown_format(location: str) -> InputError:
    absent = "does not exist, or " * is_url(location)  # stores have no folders to tell a Zarr's absence by
    return InputError(f"{location} {absent}is not a Zarr, TIFF, PNG, JPEG, JPEG 2000 or .npy image.")


def normalised(location: str | os.PathLike[str]) -> str:
    """An absolute path or a URL, which means the same to every process."""
    text = os.fspath(location)
    if text.startswith("file://"):
        text = unquote(urlsplit(text).path)
    if not is_url(text):
        return os.path.abspath(Path(text).expanduser())  # noqa: PTH100 (keeps links)
    if "@" in text.split("/")[2] or "?" in text:
        raise InputError(
            "A URL must hold no credentials or query, since jobs record it; set them in the environment."
        )
    return text.rstrip("/")


def place(location: str) -> Path:
    if not is_url(location):
        return Path(location)
    try:
        from upath import UPath

        # Other processes write here, so nothing that was listed may be remembered.
        found: Any = UPath(location, use_listings_cache=False)
        found.fs  # noqa: B018 (loads the store's library)
    except (ImportError, ValueError) as error:
        raise InputError(f"Cannot reach {location}: for S3, install nltile's extra 's3'.") from error
    return found


def open_binary(location: str) -> IO[bytes]:
    if not is_url(location):
        return Path(location).open("rb")
    import fsspec

    return fsspec.open(location, "rb").open()


def open_bytes(path: Path) -> io.BufferedReader:
    return path.open("rb")


def remove(path: Any) -> None:
    """A file, a link or a whole folder, if it is there."""
    if is_url(path):
        if keys := retrying(lambda: path.fs.find(path.path)):
            retrying(lambda: path.fs.rm(keys))
    elif path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def is_transient(error: BaseException) -> bool:
    """Whether a store may answer differently next time. A parser's OSError has no number."""
    if isinstance(
        error, FileNotFoundError | FileExistsError | PermissionError | IsADirectoryError | NotADirectoryError
    ):
        return False
    if isinstance(error, OSError) and error.errno is not None:
        return error.errno not in LASTING
    return isinstance(error, ConnectionError | TimeoutError) or type(error).__module__.startswith(
        ("aiohttp", "botocore")
    )


def waits() -> list[float]:
    return [FIRST_WAIT * 3**attempt for attempt in range(ATTEMPTS - 1)]


def retrying(action: Callable[[], Value]) -> Value:
    for wait in waits():
        try:
            return action()
        except Exception as error:
            if not is_transient(error):
                raise
        time.sleep(wait)
    return action()
