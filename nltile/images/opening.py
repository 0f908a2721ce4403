"""Open a path, a URL or an array. Files are recognised by their content."""

import os
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from nltile.errors import AbsentOrForbidden, InputError, cause
from nltile.images.image import Found, Image, axes_from_names, name_axes, pick
from nltile.images.inventory import Inventory
from nltile.images.locations import is_url, unknown_format
from nltile.images.retries import retrying
from nltile.images.storage import open_bytes

SIGNATURES = {
    b"II*\0": "tiff",
    b"MM\0*": "tiff",
    b"II+\0": "tiff",
    b"MM\0+": "tiff",
    b"\x89PNG\r\n\x1a\n": "png",
    b"\xff\xd8\xff": "jpeg",
    b"\0\0\0\x0cjP  ": "jpeg2000",
    b"\xffO\xffQ": "jpeg2000",
    b"\x93NUMPY": "npy",
}


@dataclass(frozen=True)
class Source:
    """How to open a stored image. Small enough to travel with every task."""

    location: str
    axes: str | None = None
    channel_axis: int | None = None
    series: int = 0
    level: int = 0
    likely_axes: str | None = None  # for a file that names none
    keep_inks: bool = False  # CMYK stays CMYK, for an output that can hold it
    inventory: Inventory | None = None  # for a running job

    def open(self) -> Image:
        try:
            image = self._image(self.location, retrying(self._find))
        except Exception as error:  # every parser has its own
            if self.inventory:
                self.inventory.require_files(filter(os.path.exists, self.inventory.stamps))
            if isinstance(error, InputError | MemoryError):
                raise
            raise InputError(f"Cannot open {self.location}: {cause(error)}.") from error
        if self.inventory:
            image.watch(self.inventory)
        return image

    def wrap(self, name: str, array: Any) -> Image:
        """An array in this process, in place of the stored image."""
        lazy = hasattr(array, "chunks") and isinstance(getattr(array, "dtype", None), np.dtype)
        try:
            held = array if lazy else np.asarray(array)
        except ValueError as error:
            raise InputError(f"{name} is not an array: {cause(error)}.") from error
        self._require_single(name)
        return self._image(
            name,
            Found(held, axes_from_names(getattr(getattr(array, "metadata", None), "dimension_names", None))),
        )

    def _image(self, name: str, found: Found) -> Image:
        order = name_axes(name, found.array, found.order or self.likely_axes, self.axes, self.channel_axis)
        return Image(name, found, order, keep_inks=self.keep_inks)

    def _require_single(self, name: str) -> None:
        pick(name, "series", [name], self.series)
        pick(name, "level", [name], self.level)

    def _find(self) -> Found:
        # Readers are imported on demand, since their libraries are slow to load.
        kind = format_of(self.location)
        if kind in ("zarr", "tiff"):
            return getattr(import_module(f"nltile.images.{kind}_reader"), f"find_{kind}")(
                self.location, self.series, self.level
            )
        if kind is None:
            raise unknown_format(self.location)
        self._require_single(self.location)
        if kind == "npy" and is_url(self.location):
            raise InputError(f"{self.location} is a .npy file, which must be on a disk; download it first.")
        if kind == "npy":
            return Found(np.load(self.location, mmap_mode="r", allow_pickle=False), files=(self.location,))
        return getattr(
            import_module(f"nltile.images.{'png' if kind == 'png' else 'photo'}_reader"), f"find_{kind}"
        )(self.location)


def format_of(location: str) -> str | None:
    """A file's format by its first bytes. Anything that is not a file can only be Zarr."""
    if not is_url(location):
        if not Path(location).exists():
            raise InputError(f"{location} does not exist.")
        if Path(location).is_dir():
            return "zarr"
    try:
        with open_bytes(location) as file:
            start = file.read(16)
    except (FileNotFoundError, IsADirectoryError, AbsentOrForbidden):
        return "zarr"
    known = (kind for signature, kind in SIGNATURES.items() if start.startswith(signature))
    return next(known, "zarr" if is_url(location) else None)
