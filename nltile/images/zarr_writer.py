"""An OME-Zarr pyramid, written one whole shard at a time.

Zarr encodes in memory and we store the bytes. So a write is atomic, never reads a damaged shard first, and
yields a checksum of exactly what was stored.
"""

import itertools
import json
import threading
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import zarr
from zarr.codecs import ZstdCodec
from zarr.storage import MemoryStore

from nltile.images import ome
from nltile.images.folder import StoredFolder, checksum
from nltile.images.header import Header
from nltile.images.image import channels_first
from nltile.images.zarr_stores import open_complete
from nltile.tiling.box import Box

LARGEST_CHUNK = 512
SMALLEST_LEVEL = 256  # the pyramid ends with the first level whose sides are at most this
OWN_ATTRIBUTES = ("nltile", "ome", "multiscales", "omero")


@dataclass(frozen=True)
class ZarrLevel:
    folder: StoredFolder
    path: str
    header: Header
    shard: int  # pixels along y and x; a shard holds all channels of one plane
    version: str  # of OME-Zarr; 0.4 has no shards, so the chunks that would be in one are stored singly

    @property
    def chunk(self) -> int:
        return next((n for n in range(LARGEST_CHUNK, 127, -1) if self.shard % n == 0), self.shard)

    def metadata(self) -> dict[str, bytes]:
        objects: dict[str, Any] = {}
        self._array(objects)
        return {f"{self.path}/{key}": value.to_bytes() for key, value in objects.items()}

    def keys(self, plane: int, box: Box) -> list[str]:
        t, z = divmod(plane, self.header.sizes.get("z", 1))
        sharded = self.version != "0.4"
        cells = box.shrunk(self.shard if sharded else self.chunk)
        where = {
            "t": [t],
            "z": [z],
            "c": range(1 if sharded else self.header.channels),
            "y": range(cells.top, cells.bottom),
            "x": range(cells.left, cells.right),
        }
        positions = itertools.product(*(where[axis] for axis in self.header.axes))
        return ["/".join([self.path, *["c"] * sharded, *map(str, position)]) for position in positions]

    def write(self, plane: int, box: Box, pixels: np.ndarray) -> int:
        """Store the shard that covers `box`, and return its checksum."""
        if not hasattr(self._encoders, "array"):
            self._encoders.objects = {}
            self._encoders.array = self._array(self._encoders.objects)
        index, objects = self.header.index(plane, box, self.header.axes), self._encoders.objects
        self._encoders.array[index] = pixels if "c" in self.header.sizes else pixels[0]
        encoded = {
            key: objects.pop(key.removeprefix(f"{self.path}/")).to_bytes() for key in self.keys(plane, box)
        }
        for key, data in encoded.items():
            self.folder.put(key, data)
        return checksum(encoded.values())

    def read(self, plane: int, box: Box, channels: slice = slice(None)) -> np.ndarray:
        index = self.header.index(plane, box, self.header.axes, channels)
        return channels_first(np.asarray(self._stored[index]), self.header.axes)

    @cached_property
    def _stored(self) -> zarr.Array:
        return open_complete(str(self.folder.root / self.path))

    @cached_property
    def _encoders(self) -> threading.local:
        return threading.local()

    def _array(self, objects: dict[str, Any]) -> zarr.Array:
        axes = self.header.axes
        layout: dict[str, Any] = {
            "shards": tuple(
                {"y": self.shard, "x": self.shard, "c": self.header.channels}.get(axis, 1) for axis in axes
            ),
            "compressors": ZstdCodec(level=1, checksum=True),
            "dimension_names": tuple(axes),
        }
        if self.version == "0.4":
            blosc = {
                "id": "blosc",
                "cname": "zstd",
                "clevel": 1,
                "shuffle": 1,
            }  # what readers of that age all know
            layout = {
                "zarr_format": 2,
                "compressors": blosc,
                "chunk_key_encoding": {"name": "v2", "separator": "/"},
            }
        return zarr.create_array(
            MemoryStore(objects),
            shape=self.header.shape,
            dtype=self.header.dtype,
            chunks=tuple(self.chunk if axis in "yx" else 1 for axis in axes),
            fill_value=0,
            config={"write_empty_chunks": True},  # so that an absent shard always means damage
            **layout,
        )


@dataclass(frozen=True)
class Pyramid:
    folder: StoredFolder
    levels: tuple[ZarrLevel, ...]

    @staticmethod
    def of(folder: StoredFolder, header: Header, shard: int, version: str, reduced: bool = True) -> "Pyramid":
        headers = [header]
        while reduced and max(headers[-1].box.plane_shape) > SMALLEST_LEVEL:
            headers.append(headers[-1].resampled(0.5))
        return Pyramid(
            folder, tuple(ZarrLevel(folder, str(n), level, shard, version) for n, level in enumerate(headers))
        )

    def metadata(self, provenance: dict[str, Any], window: tuple[float, float] | None) -> dict[str, bytes]:
        """Every metadata object, in the order to write them.

        Without a window the image is unfinished, and no viewer will take it for one.
        """
        first = self.levels[0]
        attributes = users_attributes(root_attributes(self.folder))
        attributes["nltile"] = provenance | {"image": ome.own_fields(first.header)}
        if window is not None:
            attributes |= ome.write_metadata([level.header for level in self.levels], window, first.version)
        root = {"zarr.json": {"zarr_format": 3, "node_type": "group", "attributes": attributes}}
        documents = {".zgroup": {"zarr_format": 2}, ".zattrs": attributes} if first.version == "0.4" else root
        top = {
            key: json.dumps(content, indent=2, sort_keys=True).encode() for key, content in documents.items()
        }
        objects = {key: data for level in self.levels for key, data in level.metadata().items()}
        return top | objects if window is None else objects | top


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
