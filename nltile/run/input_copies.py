"""Copy an input that workers cannot read by tiles into scratch, once."""

import itertools
from collections.abc import Callable
from pathlib import Path

import zarr
from zarr.codecs import ZstdCodec

from nltile.images.folder import MISSING, StoredFolder, stored_checksum
from nltile.images.image import Image
from nltile.images.inventory import Inventory
from nltile.images.opening import Source
from nltile.images.storage import read_bytes, remove, write_whole
from nltile.images.zarr_stores import zarr_store
from nltile.tiling.box import Box

BAND_BYTES = 1 << 26
CHUNK = 512
CHUNK_DEPTH = 16  # planes, where each row is stored for all of them


def staged(image: Image, location: Path, check: Callable[[], None]) -> Source:
    """The copy's checksum is written last, so one that is unfinished or damaged is made again."""
    header = image.header
    marker = location / "complete"
    folder = StoredFolder(location)
    # Projections hold a row of every plane. Read plane by plane, each would be decoded for all of them.
    depth = header.depth if image.order.endswith("yzx") else 1
    row_bytes = header.nbytes * depth // (header.planes * image.stored.box.plane_shape[0])
    rows = max(min(CHUNK, BAND_BYTES // row_bytes), 1)
    # Bands follow the file's own rows, which are columns if it is stored on its side.
    upright = image.orientation < 5
    extents = dict(zip("yx" if upright else "xy", (rows, CHUNK * CHUNK // rows), strict=True))
    extents |= {"c": header.channels, "z": min(depth, CHUNK_DEPTH)}
    chunks = tuple(min(extents.get(axis, 1), header.sizes[axis]) for axis in header.axes)
    positions = itertools.product(
        *(range(-(-n // step)) for n, step in zip(header.shape, chunks, strict=True))
    )
    keys = ["/".join(["c", *map(str, position)]) for position in positions]
    if (expected := _recorded(marker)) < 0 or stored_checksum(folder, ["zarr.json", *keys]) != expected:
        remove(location)
        array = zarr.create_array(
            zarr_store(str(location), read_only=False),
            shape=header.shape,
            dtype=header.dtype,
            chunks=chunks,
            compressors=ZstdCodec(level=1, checksum=True),
            config={"write_empty_chunks": True},  # so that an absent chunk always means damage
        )
        _copy(image, array, rows, depth, upright, check)
        write_whole(marker, b"%d" % stored_checksum(folder, ["zarr.json", *keys]))
    return Source(str(location), header.axes, inventory=Inventory.of_copy(len(keys)))


def _recorded(marker: Path) -> int:
    try:
        return int(read_bytes(marker))
    except (FileNotFoundError, ValueError):  # format 1 had a word there, and left blank chunks out
        return MISSING


def _copy(
    image: Image, array: zarr.Array, rows: int, depth: int, upright: bool, check: Callable[[], None]
) -> None:
    header = image.header
    height, width = image.header.box.plane_shape
    bands = [
        (Box.plane(n, 0, n + rows, width) if upright else Box.plane(0, n, height, n + rows)) & header.box
        for n in range(0, height if upright else width, rows)
    ]
    for plane in range(0, header.planes, depth):
        for band in sorted(bands, key=lambda band: image.stored_box(band).top):
            check()
            pixels = image.read(band.at(plane, depth))
            index = header.index(band.at(plane, depth), header.axes)
            array[index] = header.as_stored(pixels)
