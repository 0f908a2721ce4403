"""A folder or a pattern of numbered files, as one stack. Each is opened when it is needed."""

import fnmatch
import itertools
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from nltile.errors import InputError
from nltile.images.formats import ZARR, format_of
from nltile.images.found import Found, in_words, pick
from nltile.images.image import Image
from nltile.images.locations import is_pattern, is_url, is_web, place, unknown_format
from nltile.images.numbering import Numbering, natural, numbering, runs_of
from nltile.images.opening import Source
from nltile.images.planes import ranges_of
from nltile.images.storage import is_folder, names_in
from nltile.tiling.box import Box

LARGEST_DECODED = 1 << 26  # bytes of a slice that any worker may decode whole; larger ones are staged
OPEN_SLICES = 4
NOT_SLICES = ("zip", "ome-companion")
SNIFFED = 3  # files of a run, to tell whether it is one of images


def find(location: str, series: int | None, level: int) -> Found:
    folder, runs = _runs(location)
    names = pick(location, "series", list(runs.values()), series)
    first = Source(f"{folder}/{names[0]}", level=level).open()
    others = tuple(
        in_words(name, ()) + f" ({len(run):,} files)" * (len(run) > 1) for name, run in runs.items()
    )
    if len(names) == 1 or f"{folder}/{names[1]}" in first.found.files:  # or it is a set that describes itself
        return replace(first.found, series=others, chosen=series or 0, format="")
    order = numbering(location, names)
    array = Slices(
        location, [f"{folder}/{name}" for name in order.names], _outer(location, order, first), first, level
    )
    details = {name: value for name, value in vars(first.header).items() if name not in ("sizes", "dtype")}
    lost = ("its slices' masks are not carried over",) * bool(first.found.labels)
    return Found(
        array,
        array.order,
        details,
        tuple(array.files),
        first.found.random_access or array.decodes_whole,
        series=others,
        levels=first.found.levels,
        lossy=first.found.lossy,
        warnings=order.warnings + first.found.warnings + lost,
        check=array.check,
        optics=first.found.optics,
        files_at=lambda index: [array.files[number] for number, _ in array.reached(index)],
    )


class Slices:
    """`outer` are the axes that count files. A file may have others of its own."""

    def __init__(
        self, location: str, files: list[str], outer: dict[str, int], first: Image, level: int
    ) -> None:
        self.location, self.files, self.outer, self.first, self.level = location, files, outer, first, level
        sizes = first.header.sizes | outer
        self.order = "".join(axis for axis in "tczyx" if axis in sizes)
        self.shape, self.dtype = tuple(sizes[axis] for axis in self.order), np.dtype(first.header.dtype)
        self.decodes_whole = not first.found.random_access and first.header.nbytes <= LARGEST_DECODED
        self.held = lru_cache(OPEN_SLICES)(
            lambda n: self._opened(n).loaded() if self.decodes_whole else self._opened(n)
        )

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        wanted = self._ranges(index)
        out = np.empty([len(wanted[axis]) for axis in "tczyx"], self.dtype)
        own = {axis: range(1) if axis in self.outer else wanted[axis] for axis in "tczyx"}
        box = Box.plane(own["y"].start, own["x"].start, own["y"].stop, own["x"].stop)
        for number, position in self.reached(index):
            image = self.held(number)
            part = out[
                tuple(slice(position[a], position[a] + 1) if a in position else slice(None) for a in "tcz")
            ]
            for volume, t in zip(part, own["t"], strict=True):
                planes = box.at(t * self.first.header.sizes.get("z", 1) + own["z"].start, len(own["z"]))
                volume[...] = image.read(planes)[own["c"].start : own["c"].stop]
        sliced = {axis for axis, part in zip(self.order, index, strict=True) if isinstance(part, slice)}
        return out[tuple(slice(None) if axis in sliced else 0 for axis in "tczyx")]

    def reached(self, index: tuple[Any, ...]) -> Iterator[tuple[int, dict[str, int]]]:
        """The number of each file behind an index, and its position in what that gives."""
        wanted = self._ranges(index)
        for at in itertools.product(*(wanted[axis] for axis in self.outer)):
            number = int(np.ravel_multi_index(at, tuple(self.outer.values())))
            yield number, {axis: n - wanted[axis].start for axis, n in zip(self.outer, at, strict=True)}

    def check(self) -> None:
        for number in range(len(self.files)):
            self._opened(number, checked=True)

    def _ranges(self, index: tuple[Any, ...]) -> dict[str, range]:
        return dict.fromkeys("tcz", range(1)) | dict(
            zip(self.order, ranges_of(self.shape, index), strict=True)
        )

    def _opened(self, number: int, *, checked: bool = False) -> Image:
        image = Source(
            self.files[number], level=self.level, format=None if checked else self.first.found.format
        ).open()
        if (image.found.format, str(image.header)) != (self.first.found.format, str(self.first.header)):
            raise InputError(
                f"{image.name} is a {image.found.format} of {image.header}, unlike {self.first.name}, "
                f"a {self.first.found.format} of {self.first.header}; "
                "move it away, or name the slices by a pattern."
            )
        return image


def _runs(location: str) -> tuple[str, dict[str, list[str]]]:
    """The folder, and its runs of images. What a pattern matches is one run, however it is named."""
    folder, _, pattern = location.rpartition("/")
    if is_web(location):  # which cannot be listed
        raise unknown_format(location)
    if is_folder(place(location)) or not is_pattern(location):
        folder, pattern = location, ""
    names = [name for name in names_in(place(folder or "/")) if not name.startswith(".")]
    runs = runs_of([name for name in names if fnmatch.fnmatchcase(name, pattern or "*")])
    runs = {
        name: run
        for name, run in runs.items()
        if any(_is_image(f"{folder}/{file}") for file in run[:SNIFFED])
    }
    if pattern and not {"*", "?"} & set(pattern) and sum(map(len, runs.values())) < 2:
        raise InputError(f"{location} does not exist.")  # slide[2].tif is no way to name slide2.tif
    if pattern and not runs:
        raise InputError(f"No image matches {location}.")
    if pattern and len(max(runs.values(), key=len)) == 1:
        return folder, {pattern: sorted(itertools.chain(*runs.values()), key=natural)}
    if not runs and is_url(location):
        raise unknown_format(location)
    if not runs or (len(runs) > 1 and len(max(runs.values(), key=len)) == 1):
        raise InputError(
            f"{location} is a folder, but not a Zarr image, and holds no numbered slices; "
            "for many separate files, see 'nltile run'."
        )
    return folder, runs


def _is_image(file: str) -> bool:
    kind = format_of(file) if is_url(file) or Path(file).is_file() else None
    return kind is not None and kind is not ZARR and kind.name not in NOT_SLICES


def _outer(location: str, order: Numbering, first: Image) -> dict[str, int]:
    """Files that are stacks themselves follow one another in time."""
    taken = {axis for axis, size in first.header.sizes.items() if size > 1}
    sizes = order.sizes
    if len(sizes) == 1 and sizes.keys() & taken:
        sizes = {"t" if "z" in taken else "z": len(order.names)}
    if shared := sizes.keys() & taken:
        raise InputError(
            f"The files of {location} cannot be stacked: each has an axis {min(shared)} of its own."
        )
    return sizes
