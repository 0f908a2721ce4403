"""Tiled, pyramidal BigTIFF, streamed tile by tile."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tifffile

from nltile.box import Box
from nltile.images.zarr_writer import Pyramid, ZarrLevel

TILE = 512
TILES_PER_READ = 8


def write_tiff(pyramid: Pyramid, path: Path, name: str) -> None:
    header = pyramid.levels[0].header
    interleaved = header.rgb or header.alpha
    axes = header.axes.replace("c", "") + "c" if interleaved else header.axes
    with tifffile.TiffWriter(path, bigtiff=True, ome=False) as file:
        for number, level in enumerate(pyramid.levels):
            file.write(
                _tiles(level, interleaved),
                shape=tuple(level.header.sizes[axis] for axis in axes),
                dtype=header.dtype,
                tile=(TILE, TILE),
                compression="zlib",
                compressionargs={"level": 3},
                predictor=np.dtype(header.dtype).kind != "f" and np.dtype(header.dtype).itemsize <= 4,
                photometric="rgb" if header.rgb else "minisblack",
                planarconfig="contig" if interleaved else None,
                extrasamples=["unassalpha"] if header.alpha else None,
                subifds=len(pyramid.levels) - 1 if number == 0 else None,
                subfiletype=int(number > 0),
                metadata={"axes": axes.upper().replace("C", "S" if interleaved else "C")}
                if number == 0
                else None,
                maxworkers=1,
                buffersize=1 << 24,
            )


def _tiles(level: ZarrLevel, interleaved: bool) -> Iterator[np.ndarray]:
    header = level.header
    depth, (height, width) = header.sizes.get("z", 1), header.box.shape
    for t, channel, z in np.ndindex(header.sizes.get("t", 1), 1 if interleaved else header.channels, depth):
        for top in range(0, height, TILE):
            for left in range(0, width, TILE * TILES_PER_READ):
                box = Box(top, left, top + TILE, left + TILE * TILES_PER_READ) & header.box
                band = level.read(
                    t * depth + z, box, slice(None) if interleaved else slice(channel, channel + 1)
                )
                for x in range(0, box.shape[1], TILE):
                    yield band[:, :, x : x + TILE].transpose(1, 2, 0)
