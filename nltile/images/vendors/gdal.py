"""GDAL, through rasterio: parts of JPEG 2000 codestreams, and georeferencing in forms other than TIFF's tags.

GDAL opens only what is put in memory for it, with one driver. So it can neither write beside an input, nor
list its folder, nor follow a name in a sidecar to another file or host.
"""

import io
import os
import re
import threading
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import wraps
from typing import Any, NamedTuple, ParamSpec, TypeVar
from xml.sax.saxutils import escape

import numpy as np
import rasterio
import rasterio.shutil
import tifffile
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.io import DatasetReader, MemoryFile
from rasterio.session import DummySession

from nltile.images import geotiff
from nltile.tiling.box import Box

SETTINGS = {
    "GDAL_NUM_THREADS": "1",  # tiles already run side by side, and GDAL's own threads print their errors
    "GDAL_PAM_ENABLED": "YES",
    "GDAL_DISABLE_READDIR_ON_OPEN": "NO",
    "GDAL_GEOREF_SOURCES": "PAM,INTERNAL,TABFILE",
    "GTIFF_POINT_GEO_IGNORE": "NO",
}
OPENING = threading.Lock()
CALLER = threading.local()

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Placement(NamedTuple):
    tags: dict[str, Any]
    nodata: tuple[float | None, ...]  # by band
    warnings: tuple[str, ...]


def _apart(call: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """In a thread of its own: settings that the main thread makes hold for the whole process."""

    @wraps(call)
    def in_thread(*given: Arguments.args, **named: Arguments.kwargs) -> Result:
        def run() -> Result:
            with rasterio.Env(DummySession(), **SETTINGS):
                try:
                    return call(*given, **named)
                except RasterioError as error:  # its own text only points to its cause
                    reason = re.sub(
                        r"^.*(failed at [^:]*|/vsi\S+|\bimage:) ?:? ", "", str(error.__cause__ or error)
                    )
                    raise OSError(reason) from error

        # Always the same one for a caller, since each new thread may keep a heap of its own.
        if getattr(CALLER, "process", None) != os.getpid():  # a fork inherits no threads
            CALLER.process, CALLER.pool = os.getpid(), ThreadPoolExecutor(1, "gdal")
        return CALLER.pool.submit(run).result()

    return in_thread


@_apart
def decoded(pieces: Sequence[bytes | range], path: str, level: int, box: Box) -> np.ndarray:
    """(y, x, component) samples of a codestream, given as bytes and as ranges of the file at `path`.

    Closing it frees the blocks that GDAL has cached, so that cache needs no limit.
    """
    files = {"image": b"".join(piece for piece in pieces if isinstance(piece, bytes))}
    options = {"1BIT_ALPHA_PROMOTION": "NO"} | ({"OVERVIEW_LEVEL": str(level - 1)} if level else {})
    with _in_memory(files) as name, ExitStack() as stack:
        if any(isinstance(piece, range) for piece in pieces):
            name = "/vsisparse/" + stack.enter_context(_in_memory({"image": _sparse(pieces, name, path)}))
        with _opened(name, "JP2OpenJPEG", **options) as file:
            return np.moveaxis(file.read(window=((box.top, box.bottom), (box.left, box.right))), 0, 2)


@_apart
def jp2_placement(data: bytes) -> Placement:
    """What the boxes of a JP2 file say: GeoJP2, GMLJP2 and GDAL's own."""
    return _placement({"image": data}, "JP2OpenJPEG")


@_apart
def sidecar_placement(tags: dict[str, Any], bands: int, ending: str, data: bytes) -> Placement:
    """What GDAL makes of a sidecar beside a TIFF that has these tags."""
    values = {code: value.encode() if isinstance(value, str) else value for code, value in tags.items()}
    stand_in = io.BytesIO()
    tifffile.imwrite(
        stand_in,
        np.zeros((1, 1, bands)),
        photometric="minisblack",
        planarconfig="contig" if bands > 1 else None,
        metadata=None,
        software=False,
        extratags=[(int(code), geotiff.TYPES[code], len(value), value) for code, value in values.items()],
    )
    return _placement({"image.tif": stand_in.getvalue(), f"image{ending}": data}, "GTiff")


def _placement(files: dict[str, bytes], driver: str) -> Placement:
    """GDAL translates it, by copying a file of one pixel to a GeoTIFF."""
    with _in_memory(files) as name, _opened(name, driver) as file, MemoryFile() as copy:
        rasterio.shutil.copy(file, copy.name, driver="GTiff")
        with tifffile.TiffFile(io.BytesIO(copy.read())) as tiff:
            tags = geotiff.geo_tags(tiff.pages[0])
        crs = file.crs or file.gcps[1]
        lost = crs and (crs.is_geographic or crs.is_projected) and not geotiff.has_system(tags)
        said = ("its coordinate system is lost, since GeoTIFF's tags cannot hold it",) if lost else ()
        return Placement(tags, tuple(file.nodatavals), said)


@contextmanager
def _in_memory(files: dict[str, bytes]) -> Iterator[str]:
    """Files in a folder of their own; gives the name of the first."""
    folder = uuid.uuid4().hex
    with ExitStack() as stack:
        made = [
            stack.enter_context(MemoryFile(data, dirname=folder, filename=name))
            for name, data in files.items()
        ]
        yield made[0].name


def _opened(name: str, driver: str, **options: str) -> Any:
    # Opened directly, the warning is this module's, so a caller still gets it for its own files.
    with OPENING:
        warnings.filterwarnings("ignore", category=NotGeoreferencedWarning, module=re.escape(__name__))
        return DatasetReader(name, driver=driver, sharing=False, **options)


def _sparse(pieces: Sequence[bytes | range], joined: str, path: str) -> bytes:
    """GDAL's description of a file that is made of others. `joined` holds the pieces that are bytes."""
    regions = []
    length = used = 0
    for piece in pieces:
        source, start = (path, piece.start) if isinstance(piece, range) else (joined, used)
        regions.append(
            f"<SubfileRegion><Filename>{escape(source)}</Filename><SourceOffset>{start}</SourceOffset>"
            f"<DestinationOffset>{length}</DestinationOffset><RegionLength>{len(piece)}</RegionLength>"
            "</SubfileRegion>"
        )
        length += len(piece)
        used += len(piece) * isinstance(piece, bytes)
    text = f"<VSISparseFile><Length>{length}</Length>{''.join(regions)}</VSISparseFile>"
    return text.encode(errors="surrogateescape")
