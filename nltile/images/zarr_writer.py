"""An OME-Zarr pyramid, written one whole shard at a time.

A shard is encoded in memory, and then stored. So a write is atomic, never reads a damaged shard first, and
yields a checksum of exactly what was stored. Blank chunks are stored too, so an absent one means damage.
"""

import itertools
import json
import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import zarr
from numcodecs import Blosc, Zstd
from zarr.codecs import ZstdCodec
from zarr.storage import MemoryStore

from nltile.images import ome, packing
from nltile.images.dtypes import quantised
from nltile.images.folder import StoredFolder, checksum
from nltile.images.header import Header
from nltile.images.zarr_shards import Position, joined
from nltile.images.zarr_stores import open_complete
from nltile.tiling.box import Box, Triple

LARGEST_CHUNK = 512
CUBE = 64  # the side of a chunk for 3-D viewers
ISOTROPIC = math.sqrt(2)  # voxels up to this many times as deep as wide are halved along z too
SMALLEST_LEVEL = 256  # the pyramid ends with the first level whose sides are at most this
ZSTD: dict[str, Any] = {"level": 1, "checksum": True}
BLOSC = {"cname": "zstd", "clevel": 1, "shuffle": 1}  # for OME-Zarr 0.4: what readers of that age all know
OWN_ATTRIBUTES = ("nltile", "ome", "multiscales", "omero", "image-label")


@dataclass(frozen=True)
class ZarrLevel:
    folder: StoredFolder
    path: str
    header: Header
    shard: int  # pixels along y and x; a shard holds all channels
    depth: int  # planes in a shard
    version: str  # of OME-Zarr; 0.4 has no shards, so the chunks that would be in one are stored singly
    solid: bool = False  # for 3-D viewers: chunks are about cubes, and coarser levels have fewer planes

    @cached_property
    def chunks(self) -> Triple:
        """They divide a shard."""
        if not self.solid:
            side = next((n for n in range(LARGEST_CHUNK, 127, -1) if self.shard % n == 0), self.shard)
            return 1, side, side
        if self.depth < self.header.depth:
            depth = _divisor_near(self.depth, CUBE)
        else:  # the shard may end beyond the last plane
            depth = -(-self.header.depth // max(round(self.header.depth / CUBE), 1))
        side = _divisor_near(self.shard, math.sqrt(CUBE**3 / depth))
        return depth, side, side

    @cached_property
    def shards(self) -> Triple:
        planes = min(self.depth, self.header.depth) if self.solid else self.depth
        return planes + -planes % self.chunks[0], self.shard, self.shard

    def keys(self, box: Box) -> list[str]:
        volume = box.front // self.header.depth
        sharded = self.version != "0.4"
        cell = self.shards if sharded else self.chunks
        cells = box.relative_to((volume * self.header.depth, 0, 0)).shrunk(cell)
        channels = range(1 if sharded else self.header.channels)
        where = dict.fromkeys("tz", range(volume, volume + 1)) | {"c": channels}
        where |= zip(self.header.stack_axis + "yx", map(range, cells.start, cells.stop), strict=True)
        positions = itertools.product(*(where[axis] for axis in self.header.axes))
        return ["/".join([self.path, *["c"] * sharded, *map(str, position)]) for position in positions]

    def write(self, box: Box, pixels: np.ndarray) -> int:
        """Store the shard that covers `box`, and return its checksum."""
        chunks = self._encoded(quantised(pixels, self.header.dtype))
        if self.version == "0.4":
            objects = list(chunks.values())
        else:
            counts = [whole // part for whole, part in zip(self.shards, self.chunks, strict=True)]
            objects = [joined(chunks, self._by_axis(self.header.channels, *counts))]
        for key, data in zip(self.keys(box), objects, strict=True):
            self.folder.put(key, data)
        return checksum(objects)

    def read(self, box: Box, channels: slice = slice(None)) -> np.ndarray:
        index = self.header.index(box, self.header.axes, channels)
        return self.header.channels_first(np.asarray(self._stored[index]), self.header.axes)

    @cached_property
    def _stored(self) -> zarr.Array:
        return open_complete(str(self.folder.root / self.path))

    def _encoded(self, pixels: np.ndarray) -> dict[Position, bytes]:
        """A shard's chunks by their positions in it, in the order of `keys`."""
        codec = Blosc(**BLOSC) if self.version == "0.4" else Zstd(**ZSTD)
        whole = Box((0, 0, 0), pixels.shape[1:])
        encoded = {}
        for z, y, x in np.ndindex(whole.shrunk(self.chunks).shape):
            box = Box((0, 0, 0), (1, 1, 1)).placed_at((z, y, x)).scaled(self.chunks)
            for channel, part in enumerate(pixels[box.within(whole)]):
                chunk = np.zeros(self.chunks, pixels.dtype.newbyteorder("<"))
                chunk[*map(slice, part.shape)] = part
                encoded[self._by_axis(channel, z, y, x, others=0)] = codec.encode(chunk)
        return dict(sorted(encoded.items()))

    def _by_axis(self, channel: int, z: int, y: int, x: int, others: int = 1) -> Position:
        """In the order of the stored array's axes."""
        given = {"c": channel, self.header.stack_axis: z, "y": y, "x": x}
        return tuple(given.get(axis, others) for axis in self.header.axes)

    def metadata(self) -> dict[str, bytes]:
        layout: dict[str, Any] = {
            "shards": self._by_axis(self.header.channels, *self.shards),
            "compressors": ZstdCodec(**ZSTD),
            "dimension_names": tuple(self.header.axes),
        }
        if self.version == "0.4":
            layout = {
                "zarr_format": 2,
                "compressors": {"id": "blosc", **BLOSC},
                "chunk_key_encoding": {"name": "v2", "separator": "/"},
            }
        objects: dict[str, Any] = {}
        zarr.create_array(
            MemoryStore(objects),
            shape=self.header.shape,
            dtype=self.header.dtype,
            chunks=self._by_axis(1, *self.chunks),
            fill_value=0,
            attributes=packing.as_attributes(self.header),
            **layout,
        )
        return {f"{self.path}/{key}": value.to_bytes() for key, value in objects.items()}


@dataclass(frozen=True)
class Pyramid:
    folder: StoredFolder
    levels: tuple[ZarrLevel, ...]
    labels: dict[str, "Pyramid"] = field(default_factory=dict)

    @staticmethod
    def of(largest: ZarrLevel, reduced: bool, labels: dict[str, Header] | None = None) -> "Pyramid":
        image = largest.header
        beside = {}
        for name, header in (labels or {}).items():
            solid = largest.solid and header.sizes.get("z", 1) > 1
            depth = largest.depth if header.depth > 1 else 1
            first = replace(largest, path=f"{ome.LABELS}/{name}/0", header=header, depth=depth, solid=solid)
            # One that lies on the image's voxels has its levels, whatever scale it states.
            aspect = image.aspect if header.box == image.box else header.aspect
            beside[name] = Pyramid(largest.folder, _levels(first, aspect) if reduced else (first,))
        return Pyramid(largest.folder, _levels(largest, image.aspect) if reduced else (largest,), beside)

    def metadata(self, provenance: dict[str, Any], window: tuple[float, float] | None) -> dict[str, bytes]:
        """Every metadata object, in the order to write them.

        Without a window the image is unfinished, and no viewer will take it for one.
        """
        first = self.levels[0]
        attributes = users_attributes(root_attributes(self.folder))
        attributes["nltile"] = provenance | {
            "image": ome.own_fields(first.header),
            "labels": list(self.labels),
        }
        objects = {
            key: data
            for pyramid in (self, *self.labels.values())
            for level in pyramid.levels
            for key, data in level.metadata().items()
        }
        if window is None:
            return self._group("", attributes) | objects
        for name, label in self.labels.items():
            objects |= self._group(f"{ome.LABELS}/{name}/", label._described(window))
        if self.labels:  # users may have added their own
            listed = ome.label_names(root_attributes(StoredFolder(self.folder.root / ome.LABELS)))
            names = list(dict.fromkeys([*self.labels, *listed]))
            objects |= self._group(f"{ome.LABELS}/", ome.versioned({"labels": names}, first.version))
        return objects | self._group("", attributes | self._described(window))

    def _described(self, window: tuple[float, float]) -> dict[str, Any]:
        return ome.write_metadata([level.header for level in self.levels], window, self.levels[0].version)

    def _group(self, prefix: str, attributes: dict[str, Any]) -> dict[str, bytes]:
        documents = {"zarr.json": {"zarr_format": 3, "node_type": "group", "attributes": attributes}}
        if self.levels[0].version == "0.4":
            documents = {".zgroup": {"zarr_format": 2}, ".zattrs": attributes}
        return {
            prefix + key: json.dumps(content, indent=2, sort_keys=True).encode()
            for key, content in documents.items()
        }


def _levels(largest: ZarrLevel, aspect: float) -> tuple[ZarrLevel, ...]:
    levels = [largest]
    header = largest.header
    while max(*header.box.plane_shape, header.depth * largest.solid) > SMALLEST_LEVEL:
        # Two planes stay, since with one the times would become the stack.
        if largest.solid and header.depth > 2 and (aspect <= ISOTROPIC or header.box.area == 1):
            header = header.resampled(0.5, "zyx")
        else:
            header = header.resampled(0.5)
            aspect /= 2
        levels.append(replace(largest, path=f"{largest.path[:-1]}{len(levels)}", header=header))
    return tuple(levels)


def _divisor_near(size: int, wanted: float) -> int:
    """But none under half of that, since each chunk has its cost."""
    divisors = (n for n in range(math.ceil(wanted / 2), size + 1) if size % n == 0)
    return min(divisors, key=lambda n: abs(math.log(n / wanted)), default=size)


def root_attributes(folder: StoredFolder) -> dict[str, Any]:
    """Of a Zarr of either version; none if they are absent or damaged."""
    for key in ("zarr.json", ".zattrs"):
        with suppress(FileNotFoundError, NotADirectoryError, ValueError, TypeError, KeyError):
            document = json.loads(folder.get(key))
            return dict(document["attributes"] if key == "zarr.json" else document)
    return {}


def users_attributes(attributes: dict[str, Any]) -> dict[str, Any]:
    """Those that were added to an output of nltile."""
    added = {name: value for name, value in attributes.items() if name not in OWN_ATTRIBUTES}
    return added if "nltile" in attributes else {}
