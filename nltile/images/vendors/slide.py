"""Whole slides, by OpenSlide: MIRAX, DICOM, Hamamatsu VMS, Leica SCN, Ventana BIF and Philips TIFF."""

import itertools
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import openslide
from PIL import Image

from nltile.errors import InputError
from nltile.images.found import Found, icc_in_base64, in_words, pick
from nltile.images.lengths import sized
from nltile.images.limits import WIDEST_CHUNK, require_at_most, require_decodable
from nltile.images.planes import Planes
from nltile.images.storage import read_bytes
from nltile.tiling.box import Box

BLOCK = 512  # pixels; see `Level`
DICOM_HEADER_BYTES = 2**18  # a file names its series well within these
TILE_SIDES = (".DIGITIZER_WIDTH", ".DIGITIZER_HEIGHT")  # by which OpenSlide allocates for MIRAX
DEPTHS = ("dicom.TotalPixelMatrixFocalPlanes", "hamamatsu.NoLayers", "ventana.Z-layers")

Properties = Mapping[str, str]


def find(location: str, series: int | None, level: int) -> Found:
    slide = _opened(location)
    properties = dict(slide.properties)
    sides = [int(side) for key, side in properties.items() if key.endswith(TILE_SIDES)]
    require_at_most(location, max(sides, default=0), "pixels along a camera's image", WIDEST_CHUNK)
    extras = {name: _extra_shape(properties, name) for name in sorted(slide.associated_images)}
    if (name := pick(location, "series", [None, *extras], series)) is None:
        found = _scan(location, slide, properties, level)
    else:
        pick(location, "level", [name], level)
        require_decodable(location, 4 * math.prod(extras[name]), f"its {name}")
        picture = slide.associated_images[name]
        details = {"rgb": True, "icc": icc_in_base64(picture.info.get("icc_profile"))}
        found = Found(_flattened(picture, properties), "yxc", details, random_access=False)
    shapes = {"slide": _scanned(slide, properties, 0).plane_shape} | extras
    return replace(
        found,
        files=(location, *(str(path) for path in _beside(Path(location), properties))),
        series=tuple(in_words(name, (*shape, 3)) for name, shape in shapes.items()),
        lossy=True,
    )


class Level:
    """OpenSlide takes a region's corner in pixels of level 0, and interpolates if it falls between pixels.

    Regions are therefore asked for from the corners of fixed blocks, so a pixel is the same in every box.
    """

    def __init__(self, location: str, slide: openslide.OpenSlide, properties: Properties, level: int) -> None:
        self.location = location
        self.slide = slide  # it closes itself when it is collected
        self.properties = properties
        self.level = level
        self.reduction = slide.level_downsamples[level]
        self.box = _scanned(slide, properties, level)
        # For Leica it truncates instead, so a corner that falls just short would be a whole pixel off.
        self.rounded: Any = math.ceil if properties["openslide.vendor"] == "leica" else round

    def read(self, _: tuple[int, ...], box: Box) -> np.ndarray:
        out = np.empty((*box.plane_shape, 3), np.uint8)
        rows = range(box.top // BLOCK * BLOCK, box.bottom, BLOCK)
        for top, left in itertools.product(rows, range(box.left // BLOCK * BLOCK, box.right, BLOCK)):
            block = Box.plane(top, left, min(top + BLOCK, box.bottom), min(left + BLOCK, box.right))
            pixels = _flattened(self._region(block.moved(self.box.top, self.box.left)), self.properties)
            part = block & box
            out[part.in_plane(box)[1:]] = pixels[part.in_plane(block)[1:]]
        return out

    def _region(self, box: Box) -> Image.Image:
        corner = self.rounded(box.left * self.reduction), self.rounded(box.top * self.reduction)
        size = box.plane_shape[::-1]
        with suppress(openslide.OpenSlideError):
            return self.slide.read_region(corner, self.level, size)
        # After one error a handle fails for good, in every thread. Only a new one tells whose error it was.
        slide = openslide.OpenSlide(self.location)
        picture = slide.read_region(corner, self.level, size)
        self.slide = slide
        return picture


def _opened(location: str) -> openslide.OpenSlide:
    try:
        return openslide.OpenSlide(location)
    except openslide.OpenSlideUnsupportedFormatError:
        path = Path(location)
        if path.suffix == ".mrxs" and not Path(path.with_suffix(""), "Slidedat.ini").exists():
            problem = f"needs the folder {path.with_suffix('')} beside it, which holds its pixels"
        elif read_bytes(path, 0, 132).endswith(b"DICM"):
            problem = "is a DICOM file, but not a whole slide; convert it to TIFF or NIfTI first"
        else:
            problem = "is not a slide that OpenSlide knows, or it is damaged"
        raise InputError(f"{location} {problem}.") from None


def _scan(location: str, slide: openslide.OpenSlide, properties: Properties, number: int) -> Found:
    pick(location, "level", slide.level_dimensions, number)
    level = Level(location, slide, properties, number)
    steps = {axis: float(properties.get(f"openslide.mpp-{axis}", 0)) * level.reduction for axis in "yx"}
    details = sized({axis: (step, "micrometer") for axis, step in steps.items()})
    corner = {"y": level.box.top, "x": level.box.left}
    details["origin"] = {axis: corner[axis] * step for axis, step in details["scale"].items() if corner[axis]}
    profile = slide.read_region((0, 0), 0, (0, 0)).info.get("icc_profile")  # as stored, and not parsed
    details |= {"rgb": True, "icc": icc_in_base64(profile)}
    warnings = _losses(properties)
    if level.reduction % 1:
        warnings.append(f"its level {number} is no whole fraction of the first, and may be interpolated")
    array = Planes((*level.box.plane_shape, 3), np.dtype(np.uint8), level.read, interleaved=True)
    return Found(array, "yxc", details, levels=slide.level_count, warnings=tuple(warnings))


def _scanned(slide: openslide.OpenSlide, properties: Properties, level: int) -> Box:
    """The part of a level that has content. The rest of a MIRAX or Leica slide is bare glass."""
    bounds = [properties.get(f"openslide.bounds-{key}") for key in ("y", "x", "height", "width")]
    if not all(bounds):
        return Box.of(slide.level_dimensions[level][::-1])
    top, left, height, width = (round(int(bound or 0) / slide.level_downsamples[level]) for bound in bounds)
    return Box.plane(top, left, top + max(height, 1), left + max(width, 1))


def _extra_shape(properties: Properties, name: str) -> tuple[int, int]:
    height, width = (int(properties[f"openslide.associated.{name}.{side}"]) for side in ("height", "width"))
    return height, width


def _flattened(picture: Image.Image, properties: Properties) -> np.ndarray:
    """What was not scanned is transparent."""
    flat = Image.new("RGB", picture.size, "#" + properties.get("openslide.background-color", "FFFFFF"))
    flat.paste(picture, mask=picture)
    return np.asarray(flat)


def _losses(properties: Properties) -> list[str]:
    """OpenSlide gives one plane in 8-bit RGB, whatever the slide holds."""
    depths = [properties.get(key, "") for key in DEPTHS] + [
        properties.get(key.replace("_NAME", "_COUNT"), "")
        for key, value in properties.items()
        if key.startswith("mirax.HIERARCHICAL.HIER_") and value == "Microscope focus level"
    ]
    losses = []
    if any(depth.isdigit() and int(depth) > 1 for depth in depths):
        losses.append("only one of its focal planes is read")
    if "FLUORESCENCE" in properties.get("mirax.GENERAL.SLIDE_TYPE", ""):
        losses.append("at most three of its fluorescence channels are read, as red, green and blue")
    if properties.get("dicom.NumberOfOpticalPaths", "1") != "1":
        losses.append("only one of its optical paths is read")
    return losses


def _beside(path: Path, properties: Properties) -> list[Path]:
    """The slide's other files. Not their folder, which may change without harm while a job runs."""

    def named(*prefixes: str) -> list[str]:
        return [name for key, name in properties.items() if key.startswith(prefixes)]

    match properties["openslide.vendor"]:
        case "mirax":
            names = ["Slidedat.ini", *named("mirax.HIERARCHICAL.INDEXFILE", "mirax.DATAFILE.FILE_")]
            paths = [path.with_suffix("") / name for name in names]
        case "hamamatsu":
            names = named("hamamatsu.ImageFile", "hamamatsu.MapFile", "hamamatsu.MacroImage")
            paths = [path.parent / name for name in names]
        case "dicom":
            series = properties["dicom.SeriesInstanceUID"].encode()
            paths = [other for other in path.parent.iterdir() if _is_of_series(other, series)]
        case _:
            paths = []
    return sorted(other for other in set(paths) if other != path and other.is_file())


def _is_of_series(path: Path, series: bytes) -> bool:
    try:
        is_dicom = path.is_file() and read_bytes(path, 0, 132).endswith(b"DICM")
        return is_dicom and series in read_bytes(path, 0, DICOM_HEADER_BYTES)
    except OSError:  # OpenSlide passes over such a file too
        return False
