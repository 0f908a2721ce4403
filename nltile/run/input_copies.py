"""Copy an input that workers cannot read by tiles into scratch, once."""

import itertools
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import numpy as np
import zarr
from zarr.codecs import ZstdCodec
from zarr.storage import MemoryStore

from nltile.images.folder import StoredFolder, checksum
from nltile.images.image import Image
from nltile.images.inventory import Inventory
from nltile.images.opening import Source
from nltile.images.storage import CALLS_AT_ONCE
from nltile.tiling.box import Box

BAND_BYTES = 1 << 26
CHUNK = 512
CHUNK_DEPTH = 16  # planes, where each row is stored for all of them


class InputCopy:
    """A Zarr array with every chunk. Each has a checksum of its own, which every read tests."""

    def __init__(self, image: Image, scratch: StoredFolder, name: str) -> None:
        self.image = image
        self.scratch = scratch
        self.name = name
        header = image.header
        # Projections hold a row of every plane. Read plane by plane, each would be decoded for all of them.
        self.depth = header.depth if image.order.endswith("yzx") else 1
        row_bytes = header.nbytes * self.depth // (header.planes * image.stored.box.plane_shape[0])
        self.rows = max(min(CHUNK, BAND_BYTES // row_bytes), 1)
        # Bands follow the file's own rows, which are columns if it is stored on its side.
        self.upright = image.orientation < 5
        extents = dict(zip("yx" if self.upright else "xy", (self.rows, CHUNK**2 // self.rows), strict=True))
        extents |= {"c": header.channels, "z": min(self.depth, CHUNK_DEPTH)}
        self.chunks = tuple(min(extents.get(axis, 1), header.sizes[axis]) for axis in header.axes)
        counts = (-(-n // step) for n, step in zip(header.shape, self.chunks, strict=True))
        self.keys = ["/".join(["c", *map(str, place)]) for place in itertools.product(*map(range, counts))]
        inventory = Inventory(runs=np.array([0, len(self.keys)]), total=len(self.keys))
        self.source = Source(str(scratch.root / name), header.axes, inventory=inventory)

    def ensure(self, check: Callable[[], None]) -> bool:
        """Make the copy if it is unfinished or damaged, and say whether it was.

        The file `complete` is written last. It holds the sum of the checksums of all other files.
        """
        with ThreadPoolExecutor(CALLS_AT_ONCE) as pool:
            with suppress(FileNotFoundError, ValueError):
                recorded = int(self.scratch.get(f"{self.name}/complete"))
                if recorded == sum(pool.map(self._stored_checksum, ["zarr.json", *self.keys])):
                    return False
            total = 0
            for objects in self._encoded_bands():
                check()
                total += sum(pool.map(self._put, objects, objects.values()))
        self.scratch.put(f"{self.name}/complete", b"%d" % total)
        return True

    def _stored_checksum(self, key: str) -> int:
        return checksum([key.encode(), self.scratch.get(f"{self.name}/{key}")])

    def _put(self, key: str, buffer: Any) -> int:
        data = buffer.to_bytes()
        self.scratch.put(f"{self.name}/{key}", data)
        return checksum([key.encode(), data])

    def _encoded_bands(self) -> Iterator[dict[str, Any]]:
        image, header, rows = self.image, self.image.header, self.rows
        objects: dict[str, Any] = {}
        array = zarr.create_array(
            MemoryStore(objects),
            shape=header.shape,
            dtype=header.dtype,
            chunks=self.chunks,
            compressors=ZstdCodec(level=1, checksum=True),
            config={"write_empty_chunks": True},  # so that an absent chunk always means damage
        )
        height, width = header.box.plane_shape
        bands = [
            (Box.plane(n, 0, n + rows, width) if self.upright else Box.plane(0, n, height, n + rows))
            for n in range(0, height if self.upright else width, rows)
        ]
        bands = sorted((band & header.box for band in bands), key=lambda band: image.stored_box(band).top)
        for plane, band in itertools.product(range(0, header.planes, self.depth), bands):
            box = band.at(plane, self.depth)
            array[header.index(box, header.axes)] = header.as_stored(image.read(box))
            yield objects
            objects.clear()
