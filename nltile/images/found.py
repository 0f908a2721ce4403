"""What a reader gives back, and the few things that all readers need."""

from __future__ import annotations

import base64
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from nltile.errors import InputError
from nltile.images.header import AXES
from nltile.images.optics import Optics

VALID = "valid-pixels"  # the label image that is not zero where the image has data: GDAL's mask
CHANNEL_NAMES = ("channel", "channels", "band", "rgb", "s")
SYNONYMS = (
    {"time": "t"}
    | dict.fromkeys(("row", "lat", "latitude"), "y")
    | dict.fromkeys(("column", "col", "lon", "longitude"), "x")
    | dict.fromkeys(CHANNEL_NAMES, "c")
)

Choice = TypeVar("Choice")


@dataclass(frozen=True)
class Found:
    """What a reader finds in a file."""

    array: Any  # has a shape and a dtype, and takes a tuple of integers and slices, from any thread
    order: str | None = None  # the array's axes, if the file names them
    details: dict[str, Any] = field(default_factory=dict)  # further fields of the header
    files: tuple[str, ...] = ()  # the files and folders that hold the pixels, if not just the one opened
    random_access: bool = True  # whether a tile can be read without decoding much else
    display: Callable[[np.ndarray], np.ndarray] | None = None  # from stored samples to those shown
    orientation: int = 1
    series: tuple[str, ...] = ()  # a few words on each image, if the file has several
    chosen: int = 0  # which of them this is; a reader need only say so where it chooses the main one
    levels: int = 1
    lossy: bool = False  # whether its compression changes values
    labels: Mapping[str, Callable[[], Found]] = field(default_factory=dict)  # label images beside it
    warnings: tuple[str, ...] = ()  # phrases that follow the file's name
    format: str = ""  # the name in the table of formats, which fills it in
    check: Callable[[], None] | None = None  # of all its parts, which is too slow for every worker to repeat
    files_at: Callable[[tuple[Any, ...]], Iterable[str]] | None = None  # of many, those behind an index
    optics: tuple[Optics, ...] = ()  # of each channel, as far as the file knows them

    def amended(self, details: dict[str, Any], *warnings: str) -> Found:
        return replace(self, details=self.details | details, warnings=self.warnings + warnings)


# From a location, a series and a level. Without a series, it takes the main image.
Find = Callable[[str, int | None, int], Found]


def label_input(name: str) -> str:
    """What a label image is called among a job's inputs."""
    return f"label-{name}"


def pick(name: str, what: str, choices: Sequence[Choice], number: int | None) -> Choice:
    if not choices:
        raise InputError(f"{name} holds no image.")
    if (number or 0) >= len(choices):
        raise InputError(f"{name} has no {what} {number}; its last is {len(choices) - 1}.")
    return choices[number or 0]


def require_single(name: str, series: int | None, level: int) -> None:
    pick(name, "series", [name], series)
    pick(name, "level", [name], level)


def single(read: Callable[[str], Found]) -> Find:
    """For a format that holds one image."""

    def find(location: str, series: int | None, level: int) -> Found:
        require_single(location, series, level)
        return read(location)

    return find


def in_words(name: object, shape: Sequence[int]) -> str:
    """An entry of `Found.series`. The name is the file's text, so it is kept to one short line."""
    words = " ".join("".join(c if c.isprintable() else " " for c in str(name or "")).split())[:60]
    return f"{words} {'×'.join(map(str, shape))}".strip()


def icc_in_base64(profile: bytes | None) -> str | None:
    """Encode a colour profile, if there is one, as a header holds it."""
    return base64.b64encode(profile).decode() if profile else None


def axes_from_names(names: Any) -> str | None:
    """Our letters for a file's own axis names, if they all have one."""
    letters = [SYNONYMS.get(str(name).lower(), str(name).lower()) for name in names or ()]
    valid = {"y", "x"} <= set(letters) <= set(AXES) and len(set(letters)) == len(letters)
    return "".join(letters) if valid else None
