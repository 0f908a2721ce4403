"""Copy an input that workers cannot read by tiles into scratch, once."""

from pathlib import Path

import zarr

from nltile.box import Box
from nltile.images.image import Image
from nltile.images.opening import Source

BAND_BYTES = 1 << 26
CHUNK = 512


def staged(image: Image, location: Path) -> Source:
    """The copy is marked complete last, so an interrupted one is made again."""
    header, marker = image.header, location / "complete"
    if not marker.exists():
        height, width = header.box.shape
        rows = max(min(CHUNK, BAND_BYTES * header.planes * height // header.nbytes), 1)
        chunks = [
            {"y": rows, "x": CHUNK * CHUNK // rows, "c": header.channels}.get(axis, 1) for axis in header.axes
        ]
        array = zarr.create_array(
            location,
            shape=header.shape,
            dtype=header.dtype,
            chunks=tuple(map(min, chunks, header.shape)),
            overwrite=True,
        )
        for plane in range(header.planes):
            for top in range(0, height, rows):
                band = Box(top, 0, min(top + rows, height), width)
                pixels = image.read(plane, band)
                array[header.index(plane, band, header.axes)] = pixels if "c" in header.axes else pixels[0]
        marker.touch()
    return Source(str(location), header.axes)
