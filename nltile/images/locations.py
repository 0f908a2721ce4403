"""Paths and URLs. A URL is held as a `Path` look-alike, for its name and parts; `storage` does the rest."""

import os
from pathlib import Path
from urllib.parse import unquote, urlsplit

from nltile.errors import InputError


def is_url(location: object) -> bool:
    return "://" in str(location)


def is_location(value: object) -> bool:
    """A path or a URL, also as `place` gives it, rather than pixels."""
    return isinstance(value, str | os.PathLike) or type(value).__module__.startswith("upath.")


def is_web(location: object) -> bool:
    return str(location).startswith(("http://", "https://"))


def is_s3(location: object) -> bool:
    return str(location).startswith(("s3://", "s3a://"))


def is_pattern(location: str) -> bool:
    """Whether its last part stands for many files. A file that has that very name comes first."""
    return any(character in location.rpartition("/")[2] for character in "*?[")


def unknown_format(location: str) -> InputError:
    # A store has no folders to tell a Zarr's absence by, and may give one answer for absent and forbidden.
    absent = "does not exist, may not be read, or " * is_url(location)
    return InputError(f"{location} {absent}is not a Zarr, TIFF, PNG, JPEG or other image that nltile reads.")


def normalised(location: str | os.PathLike[str]) -> str:
    """An absolute path or a URL, which means the same to every process."""
    text = str(location) if is_url(location) else os.fspath(location)
    if text.startswith("file://"):
        text = unquote(urlsplit(text).path)
    text = text.removeprefix("local://")  # fsspec's other name for a disk
    if not is_url(text):
        return os.path.abspath(Path(text).expanduser())  # noqa: PTH100 (keeps links)
    host, _, key = text.partition("://")[2].partition("/")
    _, mark, query = text.partition("?")
    if "@" in host or "=" in query or (mark and is_web(text)):
        raise InputError(
            "A URL must hold no credentials or query, since jobs record it; set them in the environment."
        )
    if "::" in key:  # fsspec would end the name there, and so reach another object
        raise InputError(f"{text} cannot be used, since a name in a store must not hold '::'.")
    return text.rstrip("/")


def place(location: str) -> Path:
    if not is_url(location):
        return Path(location)
    try:
        from upath import UPath

        # Other processes write here, so nothing that was listed may be remembered.
        found: Path = UPath(location, use_listings_cache=False)
    except (ImportError, ValueError) as error:
        raise InputError(f"Cannot reach {location}: for S3, install nltile's extra 's3'.") from error
    return found
