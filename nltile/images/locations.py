"""Paths and URLs."""

import os
from pathlib import Path
from typing import IO
from urllib.parse import unquote, urlsplit

from nltile.errors import InputError


def is_url(location: str) -> bool:
    return "://" in location


def unknown_format(location: str) -> InputError:
    return InputError(f"{location} is not a Zarr, TIFF, PNG, JPEG, JPEG 2000 or .npy image.")


def normalised(location: str | os.PathLike[str]) -> str:
    """An absolute path or a URL, which means the same to every process."""
    text = os.fspath(location)
    if text.startswith("file://"):
        text = unquote(urlsplit(text).path)
    return text.rstrip("/") if is_url(text) else os.path.abspath(Path(text).expanduser())  # noqa: PTH100 (keeps links)


def open_binary(location: str) -> IO[bytes]:
    if not is_url(location):
        return Path(location).open("rb")
    import fsspec

    return fsspec.open(location, "rb").open()
