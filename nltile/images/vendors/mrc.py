"""MRC and CCP4 images, stacks and volumes, by mrcfile. Rows and sections stay in the order of the file."""

import bz2
import gzip
import math
import threading
import warnings
import weakref
from pathlib import Path
from typing import Any

import mrcfile
import numpy as np
from mrcfile.dtypes import HEADER_DTYPE
from mrcfile.utils import data_dtype_from_header, data_shape_from_header

from nltile.errors import InputError
from nltile.images.found import Found, single
from nltile.images.lengths import sized
from nltile.images.limits import require_decodable
from nltile.images.planes import Planes
from nltile.images.storage import read_bytes
from nltile.tiling.box import Box

UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZ": bz2.open}
UNREAD_MODES = {3: "complex values", 4: "complex values", 16: "RGB pixels", 101: "4-bit pixels"}
IMOD_STAMP = 1146047817
SIGNED_BYTES, STANDARD_ORIGIN, HALF_BYTES = 1, 4, 16  # IMOD's flags
PRIISM_STAMPS = (b"\xa0\xc0", b"\xc0\xa0")
OPENING = threading.Lock()  # the filters for warnings belong to the whole process


@single
def find(location: str) -> Found:
    unpack = UNPACKERS.get(read_bytes(Path(location), 0, 2))
    _require_header(location, unpack or open)
    with _opened(location, header_only=True) as file:
        header, is_compressed = file.header, unpack is not None
    dtype, shape = _dtype(location, header), data_shape_from_header(header)
    if min(shape) < 1:
        raise InputError(f"{location} is corrupt: its header claims the shape {shape}.")
    start, size = header.nbytes + int(header.nsymbt), math.prod(shape) * dtype.itemsize
    lost = _lost(header)
    if is_compressed:
        require_decodable(location, size, "a compressed MRC file")
        with _opened(location, header_only=False) as file:
            if file.data is None:
                raise OSError("the file is truncated")
            array = file.data.view(dtype)
    else:
        spare = Path(location).stat().st_size - start - size
        if spare < 0:
            raise OSError("the file is truncated")
        if spare >= size // math.prod(shape[:-2]):
            lost.append(f"its header leaves its last {spare:,} bytes unexplained, and they are not read")
        array = _planes(location, start, shape, dtype)
    details = {"rgb": False} | ({} if _is_priism(header) else _placement(header))
    return Found(array, "tzyx"[-len(shape) :], details, random_access=not is_compressed, warnings=tuple(lost))


def _require_header(location: str, unpack: Any) -> None:
    """mrcfile sets aside as much memory as any file claims for its extended header."""
    with unpack(location, "rb") as file:
        start = file.read(HEADER_DTYPE.itemsize)
        # The mode is a small number, so it shows the byte order. If it is zero, the machine's stamp does.
        is_big = any(start[14:16]) if any(start[12:16]) else start[212:213] == b"\x11"
        file.seek(HEADER_DTYPE.itemsize + int.from_bytes(start[92:96], "big" if is_big else "little") - 1)
        if not file.read(1):
            raise InputError(f"{location} is truncated, or is not an MRC file.")


def _opened(location: str, *, header_only: bool) -> Any:
    """Permissively, since many instruments leave out the format's name or the byte order."""
    with OPENING, warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return mrcfile.open(location, permissive=True, header_only=header_only)


def _planes(location: str, start: int, shape: tuple[int, ...], dtype: np.dtype) -> Planes:
    """Read row by row: what mrcfile's memory map touches stays resident, and it takes in whole rows."""
    lock = threading.Lock()
    file = Path(location).open("rb")  # noqa: SIM115

    def read(position: tuple[int, ...], box: Box) -> np.ndarray:
        pixels = np.empty(box.plane_shape, dtype)
        corner = int(np.ravel_multi_index((*position, box.top, box.left), shape))
        with lock:
            for number, row in enumerate(pixels.view(np.uint8)):
                file.seek(start + (corner + number * shape[-1]) * dtype.itemsize)
                if file.readinto(row) != len(row):
                    raise OSError("the file is truncated")
        return pixels

    weakref.finalize(read, file.close)
    return Planes(shape, dtype, read)


def _dtype(location: str, header: Any) -> np.dtype:
    mode, flags = int(header.mode), _imod_flags(header)
    if mode == 0 and (flags or 0) & HALF_BYTES:
        mode = 101
    if mode in UNREAD_MODES:
        raise InputError(f"{location} holds {UNREAD_MODES[mode]}, which nltile does not read from MRC files.")
    if mode != 0:
        try:
            return data_dtype_from_header(header)
        except ValueError:  # other formats have the same endings
            raise InputError(f"{location} is not an MRC file, or its header is damaged.") from None
    # The standard's bytes are signed, but older programs' are not. Only IMOD says which it wrote.
    unsigned = 0 <= header.dmin <= header.dmax and 127 < header.dmax <= 255
    return np.dtype(np.uint8 if (unsigned if flags is None else not flags & SIGNED_BYTES) else np.int8)


def _imod_flags(header: Any) -> int | None:
    stamp, flags = np.frombuffer(header.extra2.tobytes(), header.mode.dtype, count=2, offset=40)
    return int(flags) if stamp == IMOD_STAMP else None


def _is_priism(header: Any) -> bool:
    """DeltaVision's dialect gives other meanings to the fields for sizes and positions."""
    return header.extra1.tobytes()[:2] in PRIISM_STAMPS


def _directions(header: Any) -> dict[str, str]:
    """The direction in space of each stored axis. A negative number only says that it is flipped."""
    numbers = [abs(int(number)) for number in (header.mapc, header.mapr, header.maps)]
    names = ["xyz"[number - 1] for number in numbers] if sorted(numbers) == [1, 2, 3] else list("xyz")
    return dict(zip("xyz", names, strict=True))


def _placement(header: Any) -> dict[str, Any]:
    directions = _directions(header)
    details = sized(
        {
            axis: (_short(header.cella[along] / count), "angstrom")
            for axis, along in directions.items()
            if (count := int(header[f"m{along}"]))
        }
    )
    flags = _imod_flags(header)
    sign = -1 if flags is not None and not flags & STANDARD_ORIGIN and header.nversion < 20140 else 1
    stated = {axis: sign * _short(header.origin[along]) for axis, along in directions.items()}
    # Headers from before the format had a name keep other things in the origin's place.
    is_stated = bytes(header.map).startswith(b"MAP") and 0 < sum(map(abs, stated.values())) < math.inf
    details["origin"] = {
        axis: stated[axis] if is_stated else int(header[f"n{axis}start"]) * step
        for axis, step in details["scale"].items()
    }
    return details


def _short(value: Any) -> float:
    """Without the digits that 32 bits do not hold."""
    return float(f"{float(value):.7g}")


def _lost(header: Any) -> list[str]:
    if _is_priism(header):
        return ["its DeltaVision channels and times are read as one stack, without a pixel size"]
    lost = []
    if (along := "".join(_directions(header).values())) != "xyz":
        lost.append(f"its columns, rows and sections run along {', '.join(along)}, but are named x, y, z")
    if any(angle and abs(angle - 90) > 0.01 for angle in header.cellb.item()):
        lost.append("the angles of its slanted cell are not carried over")
    if header.nsymbt:
        lost.append("its extended header, with any tilt angles or symmetry, is not carried over")
    return lost
