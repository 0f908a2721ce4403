"""Zeiss CZI, by pylibCZIrw, which composes any region of a mosaic from the blocks that it is stored in."""

import math
import re
import weakref
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
from pylibCZIrw import czi

from nltile.errors import InputError
from nltile.images.found import Found, in_words, pick
from nltile.images.lengths import sized
from nltile.images.limits import BEST_ZSTD, require_decodable, require_plausible, require_recorded
from nltile.images.optics import Optics, index_of, positive, stated
from nltile.images.planes import Planes
from nltile.machine import memory
from nltile.tiling.box import Box

DTYPES = {
    "Gray8": "u1",
    "Gray16": "u2",
    "Gray32Float": "f4",
    "Bgr24": "u1",
    "Bgr48": "u2",
    "Bgr96Float": "f4",
}
# The dimensions that an image has no axis for. Each combination of them is a series.
OTHERS = {"S": "scene", "B": "block", "V": "view", "I": "illumination", "R": "rotation", "H": "phase"}
CACHE_BYTES = 2**26  # of decoded blocks
MOST_BLOCK_BYTES = 2**26  # a block is read whole for every tile that touches it
DIMENSIONS = "Metadata/Information/Image/Dimensions"


class Block(NamedTuple):
    at: dict[str, int]
    box: Box
    kind: str  # of its pixels
    is_scaled: bool  # as those of the pyramid are
    compression: str


@dataclass(frozen=True)
class Series:
    """All grey channels at one place, or one colour channel."""

    at: dict[str, int]
    box: Box
    kinds: dict[int, str]  # by channel
    blocks: list[Block]

    @property
    def rgb(self) -> bool:
        return self.blocks[0].kind.startswith("Bgr")

    @property
    def indices(self) -> dict[str, range | list[int]]:
        """Along each axis of its planes. They need not begin at 0."""
        t, z = ({block.at.get(axis, 0) for block in self.blocks} for axis in "TZ")
        return {"T": range(min(t), max(t) + 1), "C": sorted(self.kinds), "Z": range(min(z), max(z) + 1)}

    @property
    def sizes(self) -> dict[str, int]:
        sizes = {axis.lower(): len(indices) for axis, indices in self.indices.items() if len(indices) > 1}
        return sizes | dict(zip("yx", self.box.plane_shape, strict=True)) | ({"c": 3} if self.rgb else {})


def find(location: str, series: int | None, level: int) -> Found:
    pick(location, "level", [location], level)
    cache = czi.CacheOptions(max_memory_usage=CACHE_BYTES)
    reader = czi.CziReader(location, cache_options=cache)  # it closes the file when it is collected
    blocks = _blocks(reader)
    every = _series([block for block in blocks if not block.is_scaled])
    if blocks and not every:
        raise InputError(f"{location} stores its pixels at another scale than it states; export it as TIFF.")
    chosen = pick(location, "series", every, series)
    if unknown := set(chosen.kinds.values()) - DTYPES.keys():
        raise InputError(f"{location} has pixels of the type {min(unknown)}, which cannot be read.")
    dtype = np.result_type(*(DTYPES[kind] for kind in chosen.kinds.values()))
    widest = max(chosen.blocks, key=lambda block: block.box.area)
    ratio = 1 if widest.compression == "UnCompressed" else BEST_ZSTD
    require_plausible(location, widest.box.area, Path(location).stat().st_size, ratio)
    require_recorded(location, math.prod(map(len, chosen.indices.values())), len(chosen.blocks))
    largest = widest.box.area * dtype.itemsize * (3 if chosen.rgb else 1)
    require_decodable(location, largest, "one block")
    if (needed := largest * len(chosen.kinds)) > CACHE_BYTES:  # or each band would decode them again
        cache = czi.CacheOptions(max_memory_usage=min(needed, int(memory() / 4)))
        reader = czi.CziReader(location, cache_options=cache)
    metadata = ElementTree.fromstring(reader.raw_metadata)
    return Found(
        _planes(reader, chosen, dtype),
        "".join(chosen.sizes),
        _steps(metadata) | ({"rgb": True} if chosen.rgb else _channels(metadata, chosen, blocks)),
        random_access=largest <= MOST_BLOCK_BYTES,
        lossy=any(block.compression.startswith("Jpg") for block in chosen.blocks),
        warnings=_losses(chosen, blocks),
        optics=_optics(metadata, _listed(metadata, DIMENSIONS, chosen, blocks)),
        series=_in_words(metadata, every),
    )


def _blocks(reader: czi.CziReader) -> list[Block]:
    blocks = []

    def add(_: int, info: Any) -> bool:
        place, stored = info.logicalRect, info.physicalSize
        box = Box.plane(place.y, place.x, place.y + place.h, place.x + place.w)
        is_scaled = (stored.h, stored.w) != box.plane_shape
        compression = info.get_compression_mode().name
        blocks.append(Block(info.coordinate.to_dict(), box, info.pixelType.name, is_scaled, compression))
        return True

    reader.enumerate_subblocks(add)
    return blocks


def _series(blocks: list[Block]) -> list[Series]:
    places = defaultdict(list)
    for block in blocks:
        places[tuple((axis, block.at[axis]) for axis in OTHERS if axis in block.at)].append(block)
    every = []
    for place, held in sorted(places.items()):
        box = held[0].box
        groups = defaultdict(list)
        for block in held:
            box |= block.box
            groups[block.at.get("C", 0) if block.kind.startswith("Bgr") else None].append(block)
        at_place = [
            Series(dict(place), box, {block.at.get("C", 0): block.kind for block in group}, group)
            for group in groups.values()
        ]
        every += sorted(at_place, key=lambda series: min(series.kinds))
    return every


def _planes(reader: czi.CziReader, series: Series, dtype: np.dtype) -> Planes:
    indices = series.indices
    axes = [axis for axis in indices if len(indices[axis]) > 1]
    first = series.at | {axis: indices[axis][0] for axis in indices}
    scene = first.pop("S", None)  # without it, a scene that overlaps this one would be painted in

    def read(position: tuple[int, ...], box: Box) -> np.ndarray:
        plane = first | {axis: indices[axis][n] for axis, n in zip(axes, position, strict=True)}
        region = series.box.left + box.left, series.box.top + box.top, *box.plane_shape[::-1]
        # Each channel is read as it is stored, since the library would rescale it to another type.
        pixels = reader.read(region, plane, scene, pixel_type=series.kinds[plane["C"]])
        return pixels[..., ::-1] if series.rgb else pixels[..., 0]

    array = Planes(tuple(series.sizes.values()), dtype, read, interleaved=series.rgb)
    weakref.finalize(array, reader.close).atexit = False  # a thread may still be reading then
    return array


def _steps(metadata: ElementTree.Element) -> dict[str, Any]:
    def number(path: str) -> float:
        return float(metadata.findtext(path) or 0)

    metres = {axis: number(f"Metadata/Scaling/Items/Distance[@Id='{axis.upper()}']/Value") for axis in "zyx"}
    steps = {axis: (float(f"{step * 1e6:.12g}"), "micrometer") for axis, step in metres.items()}
    return sized({"t": (number(f"{DIMENSIONS}/T/Positions/Interval/Increment"), "second"), **steps})


def _listed(
    metadata: ElementTree.Element, path: str, series: Series, blocks: list[Block]
) -> list[ElementTree.Element]:
    """The descriptions of a series' channels."""
    numbers = {block.at.get("C", 0) for block in blocks}
    channels = metadata.findall(f"{path}/Channels/Channel")
    first = 0 if max(numbers) < len(channels) else min(numbers)  # a subset may keep its old numbers
    return [channels[n - first] for n in sorted(series.kinds) if 0 <= n - first < len(channels)]


def _optics(metadata: ElementTree.Element, channels: list[ElementTree.Element]) -> tuple[Optics, ...]:
    settings = "Metadata/Information/Image/ObjectiveSettings"
    objectives = metadata.findall("Metadata/Information/Instrument/Objectives/Objective")
    names = [reference.get("Id") for reference in metadata.findall(f"{settings}/ObjectiveRef")]
    used = [objective for objective in objectives if objective.get("Id") in names] or objectives
    lens = used[0] if len(used) == 1 else ElementTree.Element("Objective")
    n = (
        positive(lens.findtext("ImmersionRefractiveIndex"))
        or positive(metadata.findtext(f"{settings}/RefractiveIndex"))
        or index_of(lens.findtext("Immersion"))
    )
    keys = "EmissionWavelength", "ExcitationWavelength", "PinholeSizeAiry"
    return tuple(stated(lens.findtext("LensNA"), n, *map(channel.findtext, keys)) for channel in channels)


def _channels(metadata: ElementTree.Element, series: Series, blocks: list[Block]) -> dict[str, Any]:
    def tints(channels: list[ElementTree.Element]) -> list[str]:
        colours = [channel.findtext("Color", "").upper() for channel in channels]  # #AARRGGBB
        return [colour[-6:] for colour in colours if re.fullmatch("#([0-9A-F]{2}){3,4}", colour)]

    acquired, shown = (
        _listed(metadata, at, series, blocks) for at in (DIMENSIONS, "Metadata/DisplaySetting")
    )
    names = [channel.get("Name", "") for channel in acquired]
    colours = max(tints(shown), tints(acquired), key=len)
    return {"rgb": False, "names": names if all(names) else [], "tints": colours}


def _losses(series: Series, blocks: list[Block]) -> tuple[str, ...]:
    losses = []
    planes = math.prod(map(len, series.indices.values()))
    recorded = {tuple(block.at.get(axis, 0) for axis in "TCZ") for block in series.blocks}
    if absent := planes - len(recorded):
        losses.append(f"{absent} of its {planes} planes were not recorded, and are read as 0")
    scaled, whole = ({b.at.get("C", 0) for b in blocks if b.is_scaled == wanted} for wanted in (True, False))
    losses += [f"its channel {n} is stored at another scale, and is left out" for n in sorted(scaled - whole)]
    return tuple(losses)


def _in_words(metadata: ElementTree.Element, every: list[Series]) -> tuple[str, ...]:
    scenes = {s.get("Index"): s.get("Name") for s in metadata.findall(f"{DIMENSIONS}/S/Scenes/Scene")}
    varying = [axis for axis in OTHERS if len({series.at.get(axis) for series in every}) > 1]
    is_split = len({tuple(series.at.items()) for series in every}) < len(every)

    def name(series: Series) -> str:
        words = [f"{OTHERS[axis]} {series.at[axis]}" for axis in varying if axis in series.at]
        if is_split:
            words.append(f"channel {min(series.kinds)}" if series.rgb else "grey channels")
        return ", ".join(filter(None, [scenes.get(str(series.at.get("S"))), *words]))

    return tuple(in_words(name(series), list(series.sizes.values())) for series in every)
