"""Leica LIF and LOF, by liffile.

An image is one uncompressed block, which the library maps. Its description gives each axis's step in bytes.
The library's own arrays are no use for tiles: it turns BGR round in place, and reads a frame only whole.
"""

import itertools
import math
import weakref
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import liffile
import numpy as np

from nltile.errors import InputError
from nltile.images.found import Found, in_words, pick
from nltile.images.lengths import sized
from nltile.images.limits import require_at_most
from nltile.images.optics import Optics, index_of, positive, stated
from nltile.images.planes import Planes
from nltile.tiling.box import Box

DESCRIPTION = "Data/Image/ImageDescription"
DIMENSIONS = {
    1: "x",
    2: "y",
    3: "z",
    4: "t",
    5: "emission",
    6: "rotation",
    9: "excitation",
    10: "tile",
    11: "loop",
}
TINTS = {
    "red": "FF0000",
    "green": "00FF00",
    "blue": "0000FF",
    "cyan": "00FFFF",
    "magenta": "FF00FF",
    "yellow": "FFFF00",
    "gray": "FFFFFF",
}
RGB_TAGS = ["1", "2", "3"]
BAND_ROWS = 256  # that are copied from one mapping, whose pages count as the worker's memory


class Dimension(NamedTuple):
    name: str
    size: int
    stride: int  # in bytes
    origin: float
    step: float
    unit: str


@dataclass(frozen=True)
class Series:
    image: liffile.LifImage
    name: str
    axes: dict[str, Dimension]  # "c" is among them if the channels are wavelengths
    channels: list[Element]
    rgb: bool
    offset: int  # in bytes, along the dimensions that are no axes
    is_tile: bool

    @property
    def sizes(self) -> dict[str, int]:
        sizes = {axis: dimension.size for axis, dimension in self.axes.items()}
        if len(self.channels) > 1:
            sizes["c"] = len(self.channels)
        return {axis: sizes[axis] for axis in ("tzyxc" if self.rgb else "tczyx") if axis in sizes}


def find(location: str, series: int | None, level: int) -> Found:
    pick(location, "level", [location], level)
    with ExitStack() as stack:
        file = stack.enter_context(liffile.LifFile(location))
        every = [series for image in _images(file) for series in _series(location, image)]
        chosen = pick(location, "series", every, series)
        array = _planes(location, chosen)
        losses = {
            "its mosaic is not stitched, so each tile is a series": chosen.is_tile,
            "its raw FLIM data cannot be read": any(image.is_flim for image in file.images),
        }
        found = Found(
            array,
            "".join(chosen.sizes),
            _details(chosen),
            series=tuple(in_words(series.name, list(series.sizes.values())) for series in every),
            warnings=tuple(loss for loss, applies in losses.items() if applies),
            optics=_optics(chosen),
        )
        weakref.finalize(array, stack.pop_all().close)
    return found


def _images(file: liffile.LifFile) -> list[liffile.LifImage]:
    """The library's own list keeps only the last of the images that share a name."""
    paths = {image.xml_element: image.path for image in file.images}
    return [
        liffile.LifImage(file, element, paths.get(element, element.get("Name", "")))
        for element in file.xml_element.iter("Element")
        if element.find(DESCRIPTION) is not None and element.find("Data/SingleMoleculeDetection") is None
    ]


def _dimensions(image: liffile.LifImage) -> list[Dimension]:
    """Those longer than 1, from the innermost outwards."""
    dimensions = []
    for element in image.xml_element.findall(f"{DESCRIPTION}/Dimensions/DimensionDescription"):
        stated = element.attrib
        if (size := int(stated["NumberOfElements"])) > 1:
            name = DIMENSIONS.get(int(stated["DimID"]), "slice")
            step = float(stated["Length"]) / (size - 1)  # it runs from centre to centre
            dimensions.append(
                Dimension(name, size, int(stated["BytesInc"]), float(stated["Origin"]), step, stated["Unit"])
            )
    return sorted(dimensions, key=lambda dimension: dimension.stride)


def _series(location: str, image: liffile.LifImage) -> list[Series]:
    """One for each colour channel, and for each place along the dimensions that an image has no axis for."""
    others = _dimensions(image)
    channels = image.xml_element.findall(f"{DESCRIPTION}/Channels/ChannelDescription")
    channels.sort(key=lambda channel: int(channel.attrib["BytesInc"]))
    if len(others) < 2 or not channels or image.xml_element.find("Memory[@Size='0']") is not None:
        return []  # such as a graph of the temperature, or a scan that was never taken

    def take(*names: str) -> Dimension | None:
        return next((others.pop(n) for n, other in enumerate(others) if other.name in names), None)

    axes: dict[str, Dimension | None] = {"x": take("x"), "y": take("y")}
    axes = {axis: dimension or others.pop(0) for axis, dimension in axes.items()}  # for an xz or xt scan
    axes |= {
        "z": take("z"),
        "t": take("t"),
        "c": take("emission", "excitation") if len(channels) == 1 else None,
    }
    triples = [sorted(channels[n : n + 3], key=_tag) for n in range(0, len(channels), 3)]
    rgb = all(list(map(_tag, triple)) == RGB_TAGS for triple in triples)
    groups = triples if rgb else [channels]
    present = {axis: dimension for axis, dimension in axes.items() if dimension}
    is_tile = any(other.name == "tile" for other in others)
    require_at_most(location, math.prod(other.size for other in others), "series", 100_000)
    every = []
    for place in itertools.product(*([(other, n) for n in range(other.size)] for other in reversed(others))):
        offset = sum(other.stride * n for other, n in place)
        for number, group in enumerate(groups):
            words = [f"{other.name} {n}" for other, n in place] + [f"channel {number}"] * (len(groups) > 1)
            name = ", ".join([image.path[-40:], *words])
            every.append(Series(image, name, present, group, rgb, offset, is_tile))
    return every


def _tag(channel: Element) -> str:
    return channel.get("ChannelTag", "")


def _planes(location: str, series: Series) -> Planes:
    stored = series.image.dtype
    starts = [series.offset + int(channel.attrib["BytesInc"]) for channel in series.channels]
    extent = sum((dimension.size - 1) * dimension.stride for dimension in series.axes.values())
    values = math.prod(series.sizes.values())  # more than the extent, if strides overlap
    block = _block(location, series, max(max(starts) + extent + stored.itemsize, values))
    if any(
        element.get("BitInc", "0") != "0"
        for element in series.image.xml_element.iterfind(f"{DESCRIPTION}/*/*")
    ):
        raise InputError(f"{location} packs its pixels in parts of bytes, which cannot be read.")
    sizes = series.sizes
    leading = list(sizes)[: list(sizes).index("y")]
    strides = series.axes["y"].stride, series.axes["x"].stride

    def copied(start: int, box: Box) -> np.ndarray:
        out = np.empty(box.plane_shape, stored)
        for top in range(0, len(out), BAND_ROWS):
            band = out[top : top + BAND_ROWS]
            corner = start + (box.top + top) * strides[0] + box.left * strides[1]
            mapped = block.read_array((block.size,), np.uint8, out="memmap")
            band[...] = np.ndarray(band.shape, stored, mapped, corner, strides)
        return out

    def read(position: tuple[int, ...], box: Box) -> np.ndarray:
        at = dict(zip(leading, position, strict=True))
        channel = 0 if "c" in series.axes else at.pop("c", 0)
        offset = sum(series.axes[axis].stride * n for axis, n in at.items())
        if series.rgb:
            return np.dstack([copied(start + offset, box) for start in starts])
        return copied(starts[channel] + offset, box)

    dtype = np.promote_types(stored, np.float32) if stored.kind == "f" else stored
    return Planes(tuple(sizes.values()), dtype, read, interleaved=series.rgb)


def _block(location: str, series: Series, needed: int) -> liffile.LifMemoryBlock:
    try:
        block = series.image.memory_block
        stored = min(block.size, Path(location).stat().st_size - block.offset)
    except LookupError:
        block, stored = None, 0
    if block is None or stored < max(block.size, needed):
        raise InputError(f"{location} is cut short: it lacks pixels of {series.image.path!r}.")
    return block


def _details(series: Series) -> dict[str, Any]:
    steps = {}
    for axis, dimension in series.axes.items():
        if axis in "zyx" and dimension.unit == "m":
            steps[axis] = float(f"{abs(dimension.step) * 1e6:.12g}"), "micrometer"
        elif axis == "t" and dimension.unit == "s":
            steps[axis] = dimension.step, "second"
    details = sized({**steps}) | {"rgb": series.rgb}
    if spectrum := series.axes.get("c"):
        metres = [spectrum.origin + n * spectrum.step for n in range(spectrum.size)]
        details["names"] = [f"{length * 1e9:.4g} nm" for length in metres if spectrum.unit == "m"]
    elif not series.rgb:
        dyes = [channel.findtext("ChannelProperty[Key='DyeName']/Value") for channel in series.channels]
        tables = [channel.get("LUTName", "").lower() for channel in series.channels]
        names = [(dye or f"channel {n}").removeprefix("Leica/") for n, dye in enumerate(dyes)]
        details["names"] = names if any(dyes) else []
        details["tints"] = [TINTS.get(table, "FFFFFF") for table in tables if TINTS.keys() & tables]
    return details


def _optics(series: Series) -> tuple[Optics, ...]:
    """Without wavelengths: the file lists detectors and filters, but does not tie them to its channels."""
    settings = series.image.xml_element.find("Data/Image/Attachment//*[@NumericalAperture]")
    if settings is None:
        return ()
    n = positive(settings.get("RefractionIndex")) or index_of(settings.get("Immersion"))
    optics = stated(settings.get("NumericalAperture"), n, pinhole=settings.get("PinholeAiry"))
    return (optics,) * series.sizes.get("c", 1)
