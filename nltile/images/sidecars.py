"""Small files beside an image that place it on the ground, or say where it has data.

Like an image's own tags, they describe its largest level as it is stored, before any turning upright.
"""

import html
import math
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from nltile.errors import InputError, MissingExtra, cause
from nltile.images import geotiff
from nltile.images.appearance import ORIENTATIONS
from nltile.images.formats import INSTALL, TIFF, loaded
from nltile.images.found import VALID, Found
from nltile.images.locations import is_url
from nltile.images.ome_xml import LEGAL
from nltile.images.planes import Planes
from nltile.images.storage import read_bytes
from nltile.tiling.box import Box

# The usual endings of a world file, for an image whose own ending suggests another.
WORLD = {
    "tiff": "tfw",
    "png": "pgw",
    "jpeg": "jgw jpw",
    "jpeg2000": "j2w",
    "bmp": "bpw",
    "webp": "wpw",
    "pnm": "wld",
}
WORLD_BYTES = 4096
MOST_BYTES = 1 << 26
MOST_REQUESTS = 3
# What is worth loading GDAL for. Viewers leave many such files with nothing but statistics.
IN_AUX = re.compile(rb"<(SRS|GeoTransform|GCPList|GeodataXform|NoDataValue|Scale|Offset)\b|domain=.RPC")
MASK_VALUES = 1 << 24  # read at once for a smaller level


def with_sidecars(location: str, found: Found, largest: Callable[[], Found] | None = None) -> Found:
    """`largest` opens level 0, if `found` is another."""
    if found.format not in WORLD:
        return found
    paths = {} if found.chosen else _beside(location, found.format)
    if paths:
        found = _with(paths, found, largest() if largest else found)
    if found.details.get("geo") and found.orientation in ORIENTATIONS.keys() - {1}:
        tags = geotiff.upright(found.details["geo"], found.orientation, *_sizes(found)[:2])
        found = found.amended({"geo": tags})
    return found


def _beside(location: str, kind: str) -> dict[str, list[str]]:
    """The files that are there, by the kind of sidecar. For a URL, the world files that may be."""
    stem, dot_ending = os.path.splitext(location)  # noqa: PTH122 (Path would alter a URL)
    ending = dot_ending[1:].lower()
    derived = [f"{ending[0]}{ending[-1]}w", f"{ending}w"] if len(ending) > 1 else []
    world = [f".{each}" for each in dict.fromkeys([*derived, *WORLD[kind].split(), "wld"])]
    if is_url(location):
        likeliest = [*world[:-1][: MOST_REQUESTS - 1], world[-1]]
        return {"world": [stem + (each.upper() if dot_ending.isupper() else each) for each in likeliest]}
    names = {
        "world": (stem, world),
        ".tab": (stem, [".tab"]),
        ".RPB": (stem, [".rpb"]),
        "_RPC.TXT": (stem, ["_rpc.txt", "_RPC.txt"]),
        ".tif.aux.xml": (location, [".aux.xml"]),
        ".prj": (stem, [".prj"]),
        ".msk": (location, [".msk"]),
    }
    present = {name: _present(start, endings) for name, (start, endings) in names.items()}
    return {name: paths for name, paths in present.items() if paths}


def _present(start: str, endings: list[str]) -> list[str]:
    paths = (start + spelling for each in endings for spelling in (each, each.upper()))
    return list(filter(os.path.isfile, paths))  # Path's test raises for a name that has grown too long


def _with(paths: dict[str, list[str]], found: Found, largest: Found) -> Found:
    reading = Reading(largest, largest.details.get("geo", {}))
    reading.read_all(paths)
    height, width, _ = _sizes(found)
    full_height, full_width, _ = _sizes(largest)
    details = reading.details
    if reading.tags != largest.details.get("geo", {}):
        details["geo"] = geotiff.resampled(reading.tags, width / full_width, height / full_height)
    labels = dict(found.labels)
    if ".msk" in paths and VALID not in labels:  # for GDAL too, a TIFF's own mask comes first
        path = paths[".msk"][0]
        with reading.excusing(path):
            mask = partial(_mask, path, (full_height, full_width), (height, width), found.orientation)
            mask()
            labels[VALID] = mask
    # They are not among its files: viewers rewrite an .aux.xml whenever they show the image.
    return replace(found.amended(details, *reading.warnings), labels=labels)


@dataclass
class Reading:
    """What the sidecars have said so far."""

    image: Found
    tags: dict[str, Any]
    details: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def read_all(self, paths: dict[str, list[str]]) -> None:
        """For the transform, GDAL's order is .aux.xml, the image's own, a TIFF's .tab, a world file."""
        world = partial(self.world, paths.get("world", []))
        steps = {".tab": self.tab, ".RPB": self.rpc, "_RPC.TXT": self.rpc, ".tif.aux.xml": self.aux}
        if self.image.format != "tiff":
            world()
        before = self.tags
        for name, step in steps.items():
            for path in paths.get(name, [])[:1]:
                with self.excusing(path):
                    step(name, read_bytes(Path(path), 0, MOST_BYTES))
        # For these, GDAL puts the world file first of all.
        overrules = self.image.format in ("png", "bmp", "pnm") and geotiff.has_transform(before)
        if overrules or self.image.format == "tiff" or self.tags != before:
            world(overrules=overrules)
        for path in paths.get(".prj", [])[:1]:
            with self.excusing(path):
                self.prj(read_bytes(Path(path), 0, MOST_BYTES))

    @contextmanager
    def excusing(self, path: str) -> Iterator[None]:
        name = os.path.basename(path)  # noqa: PTH119
        try:
            yield
        except MissingExtra:
            self.warnings.append(f"{name} is ignored without the extra 'formats'; install it with: {INSTALL}")
        except Exception as error:  # every parser has its own
            if (text := f"{name} is ignored: {cause(error)}") not in self.warnings:
                self.warnings.append(text)

    def world(self, paths: list[str], *, overrules: bool = False) -> None:
        if geotiff.has_transform(self.tags) and not overrules:
            return
        for path in paths:
            with self.excusing(path):
                data = _fetched(path) if is_url(path) else read_bytes(Path(path), 0, WORLD_BYTES)
                if data is not None:
                    self.tags = geotiff.with_transform(self.tags, _world_transform(data))
                    return

    def tab(self, ending: str, data: bytes) -> None:
        """MapInfo's. Tables of text have that ending too."""
        if b"!table" in data[:64].lower() and not geotiff.has_transform(self.tags):
            self._take(self._ask(self.tags, ending, data), geotiff.TIEPOINTS, geotiff.MATRIX)

    def rpc(self, ending: str, data: bytes) -> None:
        tags = self._ask({}, ending, data).tags
        if geotiff.RPC not in tags:
            raise ValueError("it holds no complete set of rational polynomials")
        self.tags = self.tags | {geotiff.RPC: tags[geotiff.RPC]}

    def aux(self, ending: str, data: bytes) -> None:
        # GDAL passes over a damaged one in silence.
        root = ElementTree.fromstring(data.decode(errors="replace").lstrip("\ufeff \r\n"))
        if not IN_AUX.search(data):
            return
        placement = self._ask(self.tags, ending, data)
        self._take(placement)
        if root.findtext("SRS") and not (geotiff.has_system(self.tags) or placement.warnings):
            self.warnings.append("the coordinate system in its .aux.xml is not one that GDAL knows")
        if (transform := root.findtext("GeoTransform")) and transform.count(",") != 5:
            self.warnings.append("the transform in its .aux.xml is ignored, since it is not six numbers")
        if any(value is not None for value in placement.nodata):
            self._take_nodata(placement.nodata)

    def prj(self, data: bytes) -> None:
        if geotiff.has_system(self.tags) or not geotiff.is_placed(self.tags):
            return
        text = data.decode("utf-8-sig", errors="replace").strip()
        if not re.match(r"\w+\s*\[", text):  # GDAL would take anything else for the name of a file
            raise ValueError("it holds no coordinate system in well-known text")
        aux = f"<PAMDataset><SRS>{html.escape(text).translate(LEGAL)}</SRS></PAMDataset>"
        self._take(self._ask(self.tags, ".tif.aux.xml", aux.encode()), geotiff.KEYS)

    def _ask(self, tags: dict[str, Any], ending: str, data: bytes) -> Any:
        return loaded("vendors.gdal", "").sidecar_placement(tags, _sizes(self.image)[2], ending, data)

    def _take(self, placement: Any, *expected: str) -> None:
        """`expected` are tags of which it must have one."""
        self.warnings += placement.warnings
        if expected and not placement.warnings and placement.tags.keys().isdisjoint(expected):
            raise ValueError("GDAL finds no georeferencing in it")
        self.tags = placement.tags

    def _take_nodata(self, values: tuple[float | None, ...]) -> None:
        """The header has one value for all channels, and it is for the pixels as shown."""
        shown: Any = values
        if self.image.display and None not in values:
            shown = self.image.display(np.array(values, self.image.array.dtype).reshape(-1, 1, 1)).ravel()
        texts = {None if value is None else repr(float(value)) for value in shown}
        if len(texts) > 1 or len(shown) != len(values):
            self.warnings.append(
                "the nodata in its .aux.xml is ignored, since it is not one value for all channels"
            )
        else:
            self.details["nodata"] = texts.pop()


def _world_transform(data: bytes) -> list[float]:
    text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", errors="replace")
    # A remark may follow each number.
    words = [line.split()[0] for line in text.replace("\x1a", "").splitlines() if line.strip()]
    try:
        a, d, b, e, c, f = numbers = [float(word.replace(",", ".")) for word in words[:6]]
    except ValueError:
        raise ValueError("a world file has six lines with a number on each") from None
    if not all(map(math.isfinite, numbers)) or a * e == b * d:
        raise ValueError("its numbers give the pixels no size")
    return [a, b, c, d, e, f]


def _mask(path: str, full: tuple[int, int], shape: tuple[int, int], orientation: int) -> Found:
    """GDAL's is a TIFF, with one band for all or one for each."""
    stored = TIFF.find(path, None, 0)
    if _sizes(stored)[:2] != full:
        raise InputError("its size is not the image's")
    order = _order(stored)

    def read(position: tuple[int, ...], box: Box) -> np.ndarray:
        rows, columns = (
            ((np.arange(start, stop) + 0.5) * size / own).astype(int)
            for start, stop, size, own in zip(box.start[1:], box.stop[1:], full, shape, strict=True)
        )
        count = min(1 + (rows[-1] - rows[0]) * (columns[-1] - columns[0]) // MASK_VALUES, len(rows))
        bands = []
        for band in np.array_split(rows, count):
            where = {"y": slice(band[0], band[-1] + 1), "x": slice(columns[0], columns[-1] + 1)}
            values = np.asarray(stored.array[tuple(where.get(axis, slice(None)) for axis in order)])
            valid: Any = values.any(tuple(n for n, axis in enumerate(order) if axis not in "yx"))
            bands.append(valid[band - band[0]][:, columns - columns[0]])
        return np.concatenate(bands) * np.uint8(255)

    array = Planes(shape, np.dtype(np.uint8), read)
    return Found(array, "yx", {"label": {}}, (path,), stored.random_access, orientation=orientation)


def _fetched(url: Any) -> bytes | None:
    """In one request. For what is absent, a store may say 'forbidden' and a web server may send a page."""
    try:
        data = read_bytes(url, 0, WORLD_BYTES)
    except (FileNotFoundError, PermissionError):
        return None
    return None if data.lstrip().startswith(b"<") else data


def _order(found: Found) -> str:
    shape = found.array.shape
    return found.order or ("yxc" if len(shape) == 3 and shape[2] <= 4 else "yx".rjust(len(shape), "c"))


def _sizes(found: Found) -> tuple[int, int, int]:
    """The stored height, width and channels."""
    sizes = dict(zip(_order(found), found.array.shape, strict=True))
    return sizes["y"], sizes["x"], sizes.get("c", 1)
