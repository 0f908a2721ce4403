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
        rows = max(min(CHUNK, BAND_BYTES * header.planes * image.stored.box.shape[0] // header.nbytes), 1)
        # Bands follow the file's own rows, which are columns if it is stored on its side.
        upright = image.orientation < 5
        extents = dict(zip("yx" if upright else "xy", (rows, CHUNK * CHUNK // rows), strict=True)) | {
            "c": header.channels
        }
        chunks = tuple(
            min(extents.get(axis, 1), size) for axis, size in zip(header.axes, header.shape, strict=True)
        )
        array = zarr.create_array(
            str(location), shape=header.shape, dtype=header.dtype, chunks=chunks, overwrite=True
        )
        height, width = header.box.shape
        bands = [
            Box(n, 0, n + rows, width) if upright else Box(0, n, height, n + rows)
            for n in range(0, height if upright else width, rows)
        ]
        for plane in range(header.planes):
            for band in sorted(
                (band & header.box for band in bands), key=lambda band: image.stored_box(band).top
            ):
                pixels = image.read(plane, band)
                array[header.index(plane, band, header.axes)] = pixels if "c" in header.axes else pixels[0]
        marker.write_bytes(b"complete")
    return Source(str(location), header.axes)
