"""Tiled, pyramidal BigTIFF. tifffile writes its directories, and the workers' batches follow them."""

import base64
import hashlib
import io
import itertools
import uuid
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import tifffile

from nltile.images import geotiff, packing
from nltile.images.assembly import Part, assemble
from nltile.images.folder import checksum
from nltile.images.found import VALID
from nltile.images.header import Header
from nltile.images.lengths import SYMBOLS, dots_per_metre
from nltile.images.ome_xml import LEGAL, VERBATIM
from nltile.images.tiff.batches import TILE, TiffBatches
from nltile.images.writer import Export, Writer
from nltile.images.zarr_writer import Pyramid

OME_DTYPES = ("uint8", "uint16", "uint32", "int8", "int16", "int32", "float32", "float64")
REDUCED, MASK = 1, 4  # flags of the tag NewSubfileType


def holds(header: Header) -> set[str]:
    held = {"georeferencing", "nodata value", "scale and offset of values", "min-is-white tag"}
    if header.dtype in OME_DTYPES:
        held |= {"spacing of planes"} | (set() if _is_interleaved(header) else {"channel names"})
    return held


def holds_label(header: Header, label: str, name: str) -> bool:
    return label == VALID and not _is_ome(header, name) and header.planes == 1


def batches(pyramid: Pyramid) -> list[TiffBatches]:
    interleaved = _is_interleaved(pyramid.levels[0].header)
    masks = pyramid.labels[VALID].levels if pyramid.labels else ()
    return [TiffBatches(level, interleaved) for level in pyramid.levels] + [
        TiffBatches(level, False, is_mask=True) for level in masks
    ]


def export(job: Export) -> int:
    levels = batches(job.pyramid)
    directories = _directories(levels, job.name)
    sizes, end = [], len(directories.getbuffer())
    with tifffile.TiffFile(directories) as file:
        for number, level in enumerate(levels):
            offsets, lengths, level_sizes = _placed(level, end, job)
            for page, *values in zip(_pages(file, levels, number), offsets, lengths, strict=True):
                for name, numbers in zip(("TileOffsets", "TileByteCounts"), values, strict=True):
                    tag = page.tags[name]
                    directories.seek(tag.valueoffset)
                    directories.write(numbers.astype(f"<{tag.dataformat[1]}").tobytes())
            sizes.append(level_sizes)
            end += sum(level_sizes)
    head = directories.getvalue()
    parts = (
        Part(size, int(checksums[index]), partial(level.read, level.grid[index], size))
        for level, checksums, level_sizes in zip(levels, job.checksums, sizes, strict=True)
        for index, size in enumerate(level_sizes)
    )
    return assemble(
        job.path, itertools.chain([Part(len(head), checksum([head]), lambda: head)], parts), job.check
    )


WRITER = Writer(holds, holds_label, batches=batches, export=export)


def _is_interleaved(header: Header) -> bool:
    """GDAL takes only samples for bands."""
    return header.channels > 1 and bool(
        header.rgb or header.alpha or header.cmyk or header.geo or header.packing
    )


def _needs_ome(header: Header) -> bool:
    stains = header.channels > 1 or header.names or header.tints
    return header.planes > 1 or (bool(stains) and not _is_interleaved(header))


def _is_ome(header: Header, name: str) -> bool:
    """If its name says so, or if only OME can describe it."""
    return (_needs_ome(header) or ".ome." in name.lower()) and header.dtype in OME_DTYPES


def _placed(level: TiffBatches, start: int, job: Export) -> tuple[np.ndarray, np.ndarray, list[int]]:
    """The offsets and lengths of a level's tiles, as (page, tile), and the sizes of its batches."""
    header, grid = level.level.header, level.grid
    tiles = header.box.shrunk((1, TILE, TILE)).plane_shape
    slices = header.sizes.get("z", 1)
    shape = (header.sizes.get("t", 1), level.pages_a_plane, slices, *tiles)
    offsets, lengths = np.empty(shape, np.int64), np.empty(shape, np.uint32)
    sizes = []
    for tile in map(grid.__getitem__, range(len(grid))):
        job.check()
        own, cells = level.lengths(tile), level.cells(tile)
        t, z = divmod(cells.front, slices)
        place = t, slice(None), z, slice(cells.top, cells.bottom), slice(cells.left, cells.right)
        ends = own.nbytes + own.cumsum(dtype=np.int64).reshape(own.shape)
        offsets[place], lengths[place] = start + ends - own, own
        sizes.append(int(ends.max()))
        start += sizes[-1]
    return offsets.reshape(-1, tiles[0] * tiles[1]), lengths.reshape(-1, tiles[0] * tiles[1]), sizes


def _pages(file: Any, levels: list[TiffBatches], number: int) -> Iterator[Any]:
    """Of one level. The image's smaller levels are in SubIFDs; GDAL looks for a mask's in the main chain."""
    header = levels[0].level.header
    if levels[number].is_mask:
        return iter([file.pages[number - len(levels)]])
    pages = (file.pages.get(n) for n in range(header.planes * levels[0].pages_a_plane))
    return (page.pages.get(number - 1) if number else page for page in pages)


def _directories(levels: list[TiffBatches], name: str) -> io.BytesIO:
    """The whole file, but with empty tiles."""
    header, interleaved = levels[0].level.header, levels[0].interleaved
    axes = header.axes.replace("c", "") + "c" if interleaved else header.axes
    ome = _is_ome(header, name)
    metadata = {"axes": axes.upper().replace("C", "S" if interleaved else "C")} | (
        _ome_fields(header, interleaved) if ome else {}
    )
    inks = 4 if header.cmyk else 3 if header.rgb else 1
    alpha = "assocalpha" if header.premultiplied else "unassalpha"
    extra = ["unspecified"] * (header.colours - inks) + [alpha] * header.alpha
    grey = "miniswhite" if header.min_is_white else "minisblack"
    images = [level for level in levels if not level.is_mask]
    stream = io.BytesIO()
    with tifffile.TiffWriter(stream, bigtiff=True, byteorder="<", ome=ome) as file:
        write = partial(file.write, itertools.repeat(b""), tile=(TILE, TILE), compression="zlib")
        for number, level in enumerate(images):
            own = level.level.header
            write(
                shape=tuple(own.sizes[axis] for axis in axes),
                dtype=header.dtype,
                predictor=level.has_predictor,
                photometric={4: "separated", 3: "rgb", 1: grey}[inks],
                planarconfig="contig" if interleaved else None,
                extrasamples=extra if interleaved and extra else None,
                subifds=len(images) - 1 if number == 0 else None,
                subfiletype=REDUCED * (number > 0),
                metadata=metadata if (number == 0 if ome else _needs_ome(header)) else None,
                iccprofile=base64.b64decode(header.icc) if header.icc else None,
                extratags=_geo_tags(own, own.channels if interleaved else 1),
                **_resolution(own),
            )
        for number, level in enumerate(levels[len(images) :]):
            shape, kind = level.level.header.box.plane_shape, MASK + REDUCED * (number > 0)
            write(shape=shape, dtype=bool, photometric="mask", subfiletype=kind, metadata=None)
    stream.seek(0)
    return stream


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


def _geo_tags(header: Header, bands: int) -> list[tuple[Any, ...]]:
    geo = {geotiff.METADATA: packing.as_gdal(header.packing, bands)} | header.geo
    geo[geotiff.METADATA] = geo[geotiff.METADATA].translate(LEGAL)
    tags = [(int(code), geotiff.TYPES[code], value) for code, value in geo.items() if value]
    tags += [(geotiff.NODATA, "s", header.nodata.removesuffix(".0"))] if header.nodata else []
    return [
        (code, kind, 0, value.encode(), True) if kind == "s" else (code, kind, len(value), value, True)
        for code, kind, value in tags
    ]


def _ome_fields(header: Header, interleaved: bool) -> dict[str, Any]:
    class Name(str):
        """tifffile escapes text by `replace`, & first, but leaves control characters and white space."""

        def replace(self, *arguments: Any) -> str:
            return super().replace(*arguments).translate(VERBATIM)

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
        "Name": [Name(name) for name in header.names],
        "Color": [int.from_bytes(bytes.fromhex(f"{tint}FF"), signed=True) for tint in header.tints],
    }
    return fields | (
        {} if interleaved else {"Channel": {name: values for name, values in channels.items() if values}}
    )
