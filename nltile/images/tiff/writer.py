"""Tiled, pyramidal BigTIFF, streamed tile by tile."""

import base64
import hashlib
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from nltile.images import geotiff
from nltile.images.header import Header
from nltile.images.lengths import SYMBOLS, dots_per_metre
from nltile.images.zarr_writer import Pyramid, ZarrLevel
from nltile.tiling.box import Box

TILE = 512
TILES_PER_READ = 8
OME_DTYPES = ("uint8", "uint16", "uint32", "int8", "int16", "int32", "float32", "float64")


def write_tiff(pyramid: Pyramid, path: Path, name: str, check: Callable[[], None]) -> None:
    """It is OME-TIFF if its `name` says so, or if only OME can describe it. `check` may raise, to stop."""
    header = pyramid.levels[0].header
    interleaved = header.channels > 1 and (header.rgb or header.alpha or header.cmyk or bool(header.geo))
    axes = header.axes.replace("c", "") + "c" if interleaved else header.axes
    needs_ome = header.planes > 1 or (
        not interleaved and bool(header.channels > 1 or header.names or header.tints)
    )
    ome = (needs_ome or ".ome." in name.lower()) and header.dtype in OME_DTYPES
    metadata = {"axes": axes.upper().replace("C", "S" if interleaved else "C")} | (
        _ome_fields(header, interleaved) if ome else {}
    )
    inks = 4 if header.cmyk else 3 if header.rgb else 1
    extra = ["unspecified"] * (header.colours - inks) + ["unassalpha"] * header.alpha
    with tifffile.TiffWriter(path, bigtiff=True, ome=ome) as file:
        for number, level in enumerate(pyramid.levels):
            file.write(
                _tiles(level, interleaved, check),
                shape=tuple(level.header.sizes[axis] for axis in axes),
                dtype=header.dtype,
                tile=(TILE, TILE),
                compression="zlib",
                compressionargs={"level": 3},
                predictor=np.dtype(header.dtype).kind != "f" and np.dtype(header.dtype).itemsize <= 4,
                photometric={4: "separated", 3: "rgb", 1: "minisblack"}[inks],
                planarconfig="contig" if interleaved else None,
                extrasamples=extra if interleaved and extra else None,
                subifds=len(pyramid.levels) - 1 if number == 0 else None,
                subfiletype=int(number > 0),
                metadata=metadata if (number == 0 if ome else needs_ome) else None,
                iccprofile=base64.b64decode(header.icc) if header.icc else None,
                extratags=_geo_tags(level.header),
                maxworkers=1,
                buffersize=1 << 24,
                **_resolution(level.header),
            )


def _resolution(header: Header) -> dict[str, Any]:
    dots = dots_per_metre(header.scale, header.units)
    # The tag is a ratio of 32-bit integers.
    if dots is None or not all(1e-4 < value < 1e11 for value in dots):
        return {}
    in_inches = all(
        abs(value * 0.0254 - round(value * 0.0254)) < 1e-6 and 1 <= value * 0.0254 < 20_000 for value in dots
    )
    unit, metres = ("inch", 0.0254) if in_inches else ("centimeter", 0.01)
    return {"resolution": tuple(round(value * metres, 9) for value in dots), "resolutionunit": unit}


def _geo_tags(header: Header) -> list[tuple[Any, ...]]:
    tags = [(int(code), geotiff.TYPES[code], value) for code, value in header.geo.items()]
    tags += [(geotiff.NODATA, "s", header.nodata.removesuffix(".0"))] if header.nodata else []
    return [
        (code, kind, 0, value.encode(), True) if kind == "s" else (code, kind, len(value), value, True)
        for code, kind, value in tags
    ]


def _ome_fields(header: Header, interleaved: bool) -> dict[str, Any]:
    # A random UUID would make two runs differ.
    fields: dict[str, Any] = {
        "UUID": str(uuid.UUID(bytes=hashlib.sha256(repr(header).encode()).digest()[:16], version=4))
    }
    for axis, unit in header.units.items():
        if unit in SYMBOLS and axis != "c":
            name = "TimeIncrement" if axis == "t" else f"PhysicalSize{axis.upper()}"
            fields |= {name: header.scale.get(axis, 1.0), f"{name}Unit": SYMBOLS[unit]}
    # Colours are RGBA as a signed 32-bit integer.
    channels = {
        "Name": header.names,
        "Color": [int.from_bytes(bytes.fromhex(f"{tint}FF"), signed=True) for tint in header.tints],
    }
    return fields | (
        {} if interleaved else {"Channel": {name: values for name, values in channels.items() if values}}
    )


def _tiles(level: ZarrLevel, interleaved: bool, check: Callable[[], None]) -> Iterator[np.ndarray]:
    header = level.header
    height, width = header.box.plane_shape
    for t, channel, z in np.ndindex(
        header.sizes.get("t", 1), 1 if interleaved else header.channels, header.depth
    ):
        for top in range(0, height, TILE):
            for left in range(0, width, TILE * TILES_PER_READ):
                check()
                box = Box.plane(top, left, top + TILE, left + TILE * TILES_PER_READ) & header.box
                channels = slice(None) if interleaved else slice(channel, channel + 1)
                band = level.read(box.at(t * header.depth + z), channels)[:, 0]
                for x in range(0, box.plane_shape[1], TILE):
                    yield band[:, :, x : x + TILE].transpose(1, 2, 0)
