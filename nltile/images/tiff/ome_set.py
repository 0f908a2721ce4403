"""An OME-TIFF that is spread over several files. They are opened as they are needed, wherever they lie."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote
from xml.etree import ElementTree

import numpy as np

from nltile.errors import AbsentOrForbidden, InputError
from nltile.images.found import in_words, pick
from nltile.images.limits import require_at_most
from nltile.images.locations import is_url, is_web
from nltile.images.storage import open_bytes
from nltile.images.tiff.files import open_tiff, reopened
from nltile.images.tiff.series import Choice, Stack

OPEN_MEMBERS = 8
Place = tuple[str, int]  # a file, and a page in it


@dataclass(frozen=True)
class Described:
    """One image of the set."""

    number: int  # in the description
    name: str
    sizes: dict[str, int]  # of the axes that count pages, slowest first
    plane: tuple[int, int]
    places: list[Place | None]

    @property
    def files(self) -> set[str]:
        return {place[0] for place in self.places if place}


@dataclass(frozen=True)
class Members(Sequence[Any]):
    """The pages of one level."""

    places: list[Place | None]
    level: int
    open: Callable[[str], Any]

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, index: Any) -> Any:
        if (place := self.places[index]) is None:
            return None
        file = self.open(place[0])
        with reopened(file):
            try:
                page = file.pages[place[1]]
                return page.pages[self.level - 1] if self.level else page
            except (IndexError, TypeError):
                raise InputError(f"{place[0]} is incomplete: it lacks a page of its set.") from None


def choose_in_set(location: str, xml: str | bytes, number: int | None, file: Any) -> Choice | None:
    """None if the description is of this file alone."""
    try:
        root = ElementTree.fromstring(xml)
    except ElementTree.ParseError:
        return None
    source = location
    if (pointer := root.find("{*}BinaryOnly")) is not None:
        source = _beside(location, pointer.get("MetadataFile", ""))
        try:
            root = ElementTree.fromstring(xml := description_in(source))
        except (FileNotFoundError, AbsentOrForbidden):
            if number is not None:
                return None
            raise InputError(
                f"{location} belongs to a set that is described in {source}, which is missing; "
                "put it back, or pass --series 0 to read this file alone."
            ) from None
    require_at_most(source, _claimed_planes(root), "planes")
    images = [_described(source, root, n, image) for n, image in enumerate(root.findall("{*}Image"))]
    files = set().union(*(image.files for image in images))
    if source == location and len(files) <= 1 and file is not None:  # it may have been renamed
        require_at_most(location, sum(_claimed_pages(file, image) for image in images), "planes")
        return None
    return _choice(location, source, xml, images, number)


def description_in(location: str) -> str | bytes:
    if is_xml(location):
        with open_bytes(location) as file:
            return file.read()
    with open_tiff(location) as file:
        return str(file.pages.first.description)


def _choice(
    location: str, source: str, xml: str | bytes, images: list[Described], number: int | None
) -> Choice:
    # One position is often copied without the others.
    images = [image for image in images if any(is_url(f) or Path(f).exists() for f in image.files)] or images
    if number is None:
        number = next((n for n, image in enumerate(images) if location in image.files), 0)
    image = pick(location, "series", images, number)
    opener = lru_cache(OPEN_MEMBERS)(lambda member: _opened(location, member))
    first = next((n for n, place in enumerate(image.places) if place), None)
    if first is None:
        raise InputError(f"{location} describes an image, but names no file that holds it.")
    sizes = {axis: size for axis, size in image.sizes.items() if size > 1}
    files = [place and place[0] for place in image.places]
    levels = []
    for level in range(1 + len(Members(image.places, 0, opener)[first].subifds or ())):
        pages = Members(image.places, level, opener)
        key = pages[first]
        levels.append(
            Stack(pages, key, (*sizes.values(), *key.shape), "".join(sizes) + key.axes, files=files)
        )
    names = tuple(
        in_words(other.name, [*(size for size in other.sizes.values() if size > 1), *other.plane])
        for other in images
    )
    return Choice(levels, "ome", number, names, xml, image.number, (source,))


def _opened(location: str, member: str) -> Any:
    try:
        file = open_tiff(member)
    except (FileNotFoundError, AbsentOrForbidden):
        raise InputError(f"{location} belongs to an incomplete set: {member} is missing.") from None
    file.close()  # which leaves a store's handle open, since tifffile did not make that
    return file


def _claimed_planes(root: Any) -> int:
    """Count what is listed plane by plane, here or in tifffile: images, runs of pages, and further axes."""
    images, runs = root.findall("{*}Image/{*}Pixels"), root.findall("{*}Image/{*}Pixels/{*}TiffData")
    axes = root.findall(".//{*}Modulo/*[@Start][@End]")
    return max(
        sum(math.prod(abs(int(image.get(f"Size{axis}"))) or 1 for axis in "ZCT") for image in images),
        sum(abs(_plane_count(run)) for run in runs),
        sum(abs(int((float(a.get("End")) - float(a.get("Start"))) / float(a.get("Step", 1)))) for a in axes),
    )


def _claimed_pages(file: Any, image: Described) -> int:
    """tifffile lists as many pages as would hold the described pixels, whatever the size of a plane."""
    first = next((place[1] for place in image.places if place), 0)
    page = file.pages.get(first if first < len(file.pages) else 0)
    return len(image.places) * abs(math.prod(image.plane)) // max(page.imagelength * page.imagewidth, 1)


def _plane_count(data: Any) -> int:
    """Zero stands for all that follow."""
    return int(data.get("PlaneCount", data.get("NumPlanes", int("IFD" in data.attrib))))


def _described(source: str, root: Any, number: int, image: Any) -> Described:
    pixels = image.find("{*}Pixels")
    sizes = {axis: int(pixels.get(f"Size{axis}")) for axis in reversed(pixels.get("DimensionOrder")[2:])}
    if (channel := pixels.find("{*}Channel")) is not None:
        sizes["C"] = max(sizes["C"] // int(channel.get("SamplesPerPixel", 1)), 1)
    places: list[Place | None] = [None] * math.prod(sizes.values())
    runs = []
    for data in pixels.findall("{*}TiffData"):
        position = [int(data.get(f"First{axis}", 0)) for axis in sizes]
        if all(at < size for at, size in zip(position, sizes.values(), strict=True)):  # cropping leaves more
            runs.append((int(np.ravel_multi_index(position, list(sizes.values()))), data))
    runs.sort(key=lambda run: run[0])
    ends = [first for first, _ in runs[1:]] + [len(places)]
    for (first, data), end in zip(runs, ends, strict=False):
        uuid = data.find("{*}UUID")
        is_here = uuid is None or (uuid.text == root.get("UUID") and not is_xml(source))
        file = source if is_here else _beside(source, uuid.get("FileName", ""))
        count = _plane_count(data) or end - first
        for n in range(first, min(first + count, len(places))):
            places[n] = file, int(data.get("IFD", 0)) + n - first
    plane = int(pixels.get("SizeY")), int(pixels.get("SizeX"))
    return Described(number, image.get("Name", ""), sizes, plane, places)


def _beside(location: str, name: str) -> str:
    folder, _, own = location.rpartition("/")
    if name.lower() == unquote(own).lower():
        return location
    return f"{folder}/{quote(name) if is_web(location) else name}"


def is_xml(location: str) -> bool:
    return location.lower().endswith((".ome", ".xml"))
