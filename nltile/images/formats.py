"""The table of formats: how each is recognised, read and written."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from nltile.errors import AbsentOrForbidden, InputError
from nltile.images.header import Header
from nltile.images.image import Found, require_single
from nltile.images.locations import is_url
from nltile.images.photo_reader import find_jpeg, find_jpeg2000
from nltile.images.png_reader import find_png
from nltile.images.png_writer import SIGNATURE, require_png, write_png
from nltile.images.storage import open_bytes
from nltile.images.tiff_reader import find_tiff
from nltile.images.tiff_writer import write_tiff
from nltile.images.zarr_reader import find_zarr


@dataclass(frozen=True)
class Format:
    name: str
    signatures: tuple[bytes, ...]  # the ways in which its files begin
    find: Callable[[str, int, int], Found]  # from a location, a series and a level
    endings: tuple[str, ...] = ()  # of an output, if it can be written
    export: Callable[..., None] | None = None  # from a Zarr pyramid, as `write_tiff` does
    require: Callable[[Header], None] | None = None  # refuses an image that it cannot hold
    has_levels: bool = True


def single(find: Callable[[str], Found], location: str, series: int, level: int) -> Found:
    """For a format that holds one image."""
    require_single(location, series, level)
    return find(location)


def find_npy(location: str) -> Found:
    if is_url(location):
        raise InputError(f"{location} is a .npy file, which must be on a disk; download it first.")
    return Found(np.load(location, mmap_mode="r", allow_pickle=False), files=(location,))


ZARR = Format("zarr", (), find_zarr, (".zarr",))
JPEG = Format("jpeg", (b"\xff\xd8\xff",), partial(single, find_jpeg))
FORMATS = [
    ZARR,
    Format("tiff", (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), find_tiff, (".tif", ".tiff"), write_tiff),
    Format(
        "png", (SIGNATURE,), partial(single, find_png), (".png",), write_png, require_png, has_levels=False
    ),
    JPEG,
    Format("jpeg2000", (b"\0\0\0\x0cjP  ", b"\xffO\xffQ"), partial(single, find_jpeg2000)),
    Format("npy", (b"\x93NUMPY",), partial(single, find_npy)),
]


def format_of(location: str) -> Format | None:
    """A file's format by its first bytes. Anything that is not a file can only be Zarr."""
    if not is_url(location):
        if not Path(location).exists():
            raise InputError(f"{location} does not exist.")
        if Path(location).is_dir():
            return ZARR
    try:
        with open_bytes(location) as file:
            start = file.read(16)
    except (FileNotFoundError, IsADirectoryError, AbsentOrForbidden):
        return ZARR
    known = (kind for kind in FORMATS if start.startswith(kind.signatures))
    return next(known, ZARR if is_url(location) else None)


def output_format(out: Path, header: Header) -> Format:
    kind = next((kind for kind in FORMATS if out.suffix.lower() in kind.endings), None)
    if kind is None:
        *others, last = (kind.endings[0] for kind in FORMATS if kind.endings)
        raise InputError(
            f"The output {out} must end in {', '.join(others)} or {last}, which picks its format."
        )
    if kind.require:
        kind.require(header)
    return kind
