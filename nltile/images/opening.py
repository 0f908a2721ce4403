"""Open a path, a URL or an array. Files are recognised by their content."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nltile.errors import InputError, cause
from nltile.images.image import Found, Image, axes_from_names
from nltile.images.locations import is_url, open_binary

SIGNATURES = {
    b"II*\0": "tiff",
    b"MM\0*": "tiff",
    b"II+\0": "tiff",
    b"MM\0+": "tiff",
    b"\x89PNG\r\n\x1a\n": "png",
}


@dataclass(frozen=True)
class Source:
    """How to open a stored image. Small enough to travel with every task."""

    location: str
    axes: str | None = None
    channel_axis: int | None = None
    likely_axes: str | None = None

    def open(self) -> Image:
        try:
            found = self._find()
        except (InputError, MemoryError):
            raise
        except Exception as error:  # every parser has its own
            raise InputError(f"Cannot open {self.location}: {cause(error)}.") from error
        return Image(self.location, found, self.axes, self.channel_axis, self.likely_axes)

    def wrap(self, name: str, array: Any) -> Image:
        """An array in this process, in place of the stored image."""
        lazy = hasattr(array, "chunks") and isinstance(getattr(array, "dtype", None), np.dtype)
        try:
            held = array if lazy else np.asarray(array)
        except ValueError as error:
            raise InputError(f"{name} is not an array: {cause(error)}.") from error
        stated = axes_from_names(getattr(getattr(array, "metadata", None), "dimension_names", None))
        return Image(name, Found(held, stated), self.axes, self.channel_axis, self.likely_axes)

    def _find(self) -> Found:
        # Readers are imported on demand, since their libraries are slow to load.
        match format_of(self.location):
            case "zarr":
                from nltile.images.zarr_reader import find_zarr

                return find_zarr(self.location)
            case "tiff":
                from nltile.images.tiff_reader import find_tiff

                return find_tiff(self.location)
            case "png":
                from nltile.images.png_reader import find_png

                return find_png(self.location)
        raise InputError(f"{self.location} is not a Zarr, TIFF or PNG image.")


def format_of(location: str) -> str | None:
    """A file's format by its first bytes. Anything that is not a file can only be Zarr."""
    if not is_url(location):
        if not Path(location).exists():
            raise InputError(f"{location} does not exist.")
        if Path(location).is_dir():
            return "zarr"
    try:
        with open_binary(location) as file:
            start = file.read(16)
    except (FileNotFoundError, IsADirectoryError):
        return "zarr"
    known = (kind for signature, kind in SIGNATURES.items() if start.startswith(signature))
    return next(known, "zarr" if is_url(location) else None)


def stored_location(array: Any) -> str | None:
    """Where a Zarr array lies on disk, so that workers can open it themselves."""
    root = getattr(getattr(array, "store", None), "root", None)
    return str(root / array.path) if isinstance(root, Path) else None
