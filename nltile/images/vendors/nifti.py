"""NIfTI-1 and NIfTI-2, by nibabel. Its first axis is our x and its second our y; nothing is flipped."""

import gzip
import io
import logging
import math
import re
import threading
import weakref
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.arrayproxy import ArrayProxy
from nibabel.nifti1 import Nifti1Header, Nifti1PairHeader
from nibabel.nifti2 import Nifti2Header, Nifti2PairHeader
from numpy.lib.recfunctions import structured_to_unstructured

from nltile.errors import InputError
from nltile.images.found import Found, single
from nltile.images.lengths import sized
from nltile.images.limits import require_decodable
from nltile.images.planes import Planes
from nltile.tiling.box import Box

STORED_AXES = "xyztc"  # the fastest first
HEADERS = {  # by the place and the text of their mark
    (344, b"n+1\0"): Nifti1Header,
    (344, b"ni1\0"): Nifti1PairHeader,
    (4, b"n+2\0"): Nifti2Header,
    (4, b"ni2\0"): Nifti2PairHeader,
}
SPACE_UNITS = {1: "meter", 2: "millimeter", 3: "micrometer"}
TIME_UNITS = {8: (1, "second"), 16: (1, "millisecond"), 24: (1e-3, "millisecond")}
LABEL_INTENTS = (1002, 1003)
UNHEARD = logging.Logger("nibabel", logging.CRITICAL + 1)  # its own logger prints each repair to a header


@single
def find(location: str) -> Found:
    header, files = _header(location)
    stored, dtype = tuple(map(int, header.get_data_shape())), header.get_data_dtype()
    colours = len(dtype.names or ())
    rank = min(len(stored), len(STORED_AXES) - bool(colours))
    if rank < 2 or min(stored) < 1 or math.prod(stored[rank:]) > 1:
        raise InputError(f"{location} has shape {stored}, but an image has 2 to 5 axes and no empty one.")
    stored = stored[:rank]
    # The standard has pixels follow the header whatever the offset says, and never scales colours.
    start = max(header.get_data_offset(), header.single_vox_offset * header.is_single)
    slope, intercept = (None, None) if colours else header.get_slope_inter()
    with ExitStack() as stack:
        file = stack.enter_context(_opened(files[-1]))
        if file.seek(0, io.SEEK_END) < start + math.prod(stored) * dtype.itemsize:  # checks gzip's sum too
            raise OSError(f"{'the file' if header.is_single else files[-1]} is truncated")
        proxy = ArrayProxy(file, (stored, dtype, start, slope or 1.0, intercept or 0.0), mmap=False)
        is_stream = isinstance(file, gzip.GzipFile)
        voxels = _Voxels(proxy)
        shape = stored[::-1] + (colours,) * bool(colours)
        shown = voxels.read((0,) * (rank - 2), Box.plane(0, 0, 1, 1)).dtype
        array: Any = Planes(shape, shown, voxels.streamed if is_stream else voxels.read, bool(colours))
        if is_stream and math.prod(stored[4:]) > 1:  # components are read together, but lie far apart
            require_decodable(location, math.prod(shape) * shown.itemsize, "a compressed image of vectors")
            array = np.asarray(proxy).T
        else:
            weakref.finalize(voxels, stack.pop_all().close)
    details, lost = _placement(header)
    details |= {"rgb": bool(colours), "alpha": colours == 4}
    if header["intent_code"] in LABEL_INTENTS:
        details["label"] = {}
    order = STORED_AXES[:rank][::-1] + "c" * bool(colours)
    return Found(array, order, details, files, random_access=not is_stream, warnings=lost)


def _opened(path: str) -> Any:
    """By content, whereas nibabel goes by names. A bare .img can begin with any bytes."""
    with Path(path).open("rb") as file:
        is_gzip = file.read(2) == b"\x1f\x8b" and not path.lower().endswith(".img")
    return gzip.open(path) if is_gzip else Path(path).open("rb")


def _header(location: str) -> tuple[Any, tuple[str, ...]]:
    """With the files; the last holds the pixels."""
    is_pixels = re.search(r"\.img(\.gz)?$", location, re.IGNORECASE)
    path = _partner(location, "hdr") if is_pixels else location
    with _opened(path) as file:
        start = file.read(Nifti2Header.sizeof_hdr)
    kind = next((kind for (at, mark), kind in HEADERS.items() if start.startswith(mark, at)), None)
    if kind is None:
        raise InputError(f"{path} does not begin with a NIfTI header.")
    if len(start) < kind.sizeof_hdr:
        raise OSError("the file is truncated")
    header = kind(start[: kind.sizeof_hdr], check=False)
    header.check_fix(logger=UNHEARD)
    if header.is_single and not is_pixels:
        return header, (path,)
    pair = {Nifti1Header: Nifti1PairHeader, Nifti2Header: Nifti2PairHeader}.get(kind, kind)
    return pair(header.binaryblock, check=False), (path, location if is_pixels else _partner(path, "img"))


def _partner(location: str, ending: str) -> str:
    stem = re.sub(r"\.(hdr|img)(\.gz)?$", "", location, flags=re.IGNORECASE)
    names = [f"{stem}.{case}{packed}" for case in (ending, ending.upper()) for packed in ("", ".gz")]
    # Where there are both, a compressed file goes with a compressed one.
    alike = sorted(names, key=lambda name: name.endswith(".gz") != location.lower().endswith(".gz"))
    partner = next((name for name in alike if Path(name).is_file()), None)
    if partner is None:
        raise InputError(f"{location} is half of a NIfTI pair, and {names[0]} is missing.")
    return partner


class _Voxels:
    def __init__(self, proxy: Any) -> None:
        self.proxy = proxy
        self.lock = threading.Lock()
        self.position: tuple[int, ...] | None = None
        self.top = 0
        self.held = np.empty(0)

    def read(self, position: tuple[int, ...], box: Box) -> np.ndarray:
        pixels = self.proxy[box.left : box.right, box.top : box.bottom, *position[::-1]].T
        return structured_to_unstructured(pixels) if pixels.dtype.names else pixels

    def streamed(self, position: tuple[int, ...], box: Box) -> np.ndarray:
        """Keeps the last rows, since each step back in a gzip stream begins it again."""
        width = self.proxy.shape[0]
        with self.lock:
            end = self.top + len(self.held)
            if position != self.position or not self.top <= box.top < end:
                self.held = self.read(position, Box.plane(box.top, 0, box.bottom, width))
                self.position, self.top = position, box.top
            elif box.bottom > end:
                below = self.read(position, Box.plane(end, 0, box.bottom, width))
                self.held = np.concatenate([self.held[box.top - self.top :], below])
                self.top = box.top
            return self.held[box.top - self.top : box.bottom - self.top, box.left : box.right]


def _placement(header: Any) -> tuple[dict[str, Any], tuple[str, ...]]:
    """With what is lost of it."""
    *steps, interval = (float(str(step)) for step in header["pixdim"][1:5])  # as few digits as it holds
    units = int(header["xyzt_units"])
    factor, time_unit = TIME_UNITS.get(units & 56, (1, None))
    details = sized(
        {axis: (step, SPACE_UNITS.get(units & 7)) for axis, step in zip("xyz", steps, strict=True)}
        | {"t": (interval * factor, time_unit)}
    )
    if not (header["sform_code"] or header["qform_code"]):
        return details, ()
    affine = header.get_best_affine()
    if not np.allclose(affine[:3, :3], np.diag(steps), rtol=1e-4, atol=1e-5 * min(steps)):
        return details, ("its affine, which rotates, flips or stretches it, is not carried over",)
    return details | {"origin": dict(zip("xyz", affine[:3, 3].tolist(), strict=True))}, ()
