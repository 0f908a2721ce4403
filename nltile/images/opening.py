"""Open a path, a URL or an array. Files are recognised by their content."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from nltile.errors import InputError, cause
from nltile.images.formats import TIFF, format_named, format_of
from nltile.images.found import Found, axes_from_names, require_single
from nltile.images.image import Image, Wishes, name_axes
from nltile.images.inventory import Inventory
from nltile.images.locations import is_url, unknown_format
from nltile.images.retries import retrying
from nltile.images.sidecars import with_sidecars


@dataclass(frozen=True)
class Source:
    """How to open a stored image. Small enough to travel with every task."""

    location: str
    axes: str | None = None
    channel_axis: int | None = None
    series: int | None = None  # the main one, if none is named
    level: int = 0
    likely_axes: str | None = None  # for a file that names none
    wishes: Wishes = Wishes()
    label: str | None = None  # the name of a label image beside it, which is then opened in its place
    format: str | None = None  # as the driver found it, so that no worker reads it in another way
    inventory: Inventory | None = None  # for a running job

    def open(self) -> Image:
        try:
            found = retrying(self.location, self._find)
            if found.check and not self.format:
                retrying(self.location, found.check)
            image = self._image(f"{self.location}{f', {self.label}' * bool(self.label)}", found)
        except Exception as error:  # every parser has its own
            if self.inventory:
                self.inventory.require_files(filter(os.path.exists, self.inventory.stamps))
            if isinstance(error, MemoryError) and not self.format:  # later, the file is known to open
                raise InputError(f"{self.location} claims more data than fit in memory.") from error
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
        require_single(name, self.series, self.level)
        return self._image(
            name,
            Found(held, axes_from_names(getattr(getattr(array, "metadata", None), "dimension_names", None))),
        )

    def _image(self, name: str, found: Found) -> Image:
        order = name_axes(name, found.array, found.order or self.likely_axes, self.axes, self.channel_axis)
        return Image(name, found, order, self.wishes)

    def _find(self) -> Found:
        kind = format_named(self.format) if self.format else format_of(self.location)
        if kind is None:
            raise unknown_format(self.location)
        find: Callable[[int], Found] = partial(kind.find, self.location, self.series)
        if kind is TIFF and not self.format and self.series is None and not is_url(self.location):
            from nltile.images.tiff.handover import found_by_the_best

            find = partial(found_by_the_best, self.location)
        found = with_sidecars(self.location, find(self.level), partial(find, 0) if self.level else None)
        return found if self.label is None else found.labels[self.label]()
