"""How datasets are stored, and reading them."""

import errno
import importlib
import math
import re
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from nltile.errors import InputError
from nltile.images import limits
from nltile.images.found import in_words
from nltile.images.vendors.hdf5.attributes import as_text

CACHE_BYTES = 1 << 25  # for decoded chunks, which neighbouring planes and tiles share
CACHE_SLOTS = 10_007
MOST_OPEN_FILES = 64
LOSSY_FILTERS = {32013, 32017, 32019, 32024, 32028}  # ZFP, SZ, JPEG, SZ3, SPERR
Identity = tuple[str, int]  # of an object, under whichever links: its file and its address


def open_file(path: str) -> h5py.File:
    """With the usual lock where there is one, since all of a process must open a file in the same way."""
    try:
        return h5py.File(path, "r")
    except OSError as error:
        if error.errno == errno.EAGAIN or "already open for write" in str(error):
            raise InputError(f"{path} is being written by another program, or was never closed.") from error
        if "truncated file" in str(error):
            raise InputError(f"Cannot open {path}: the file is truncated.") from error
        if not re.search(r"\block", str(error)):
            raise
    return h5py.File(path, "r", locking=False)  # many cluster file systems have no locks


@dataclass
class Storage:
    """What the pixels of some datasets depend on."""

    location: str
    files: dict[str, None] = field(default_factory=dict)  # in order
    seen: set[Identity] = field(default_factory=set)
    band_bytes: int = 0  # of a row of compressed chunks, if they are too large to be read by tiles
    lossy: bool = False
    has_raw_neighbours: bool = False  # files of bare pixels, named by relative paths

    def add(self, dataset: h5py.Dataset) -> None:
        """HDF5 gives fill values in place of what it cannot find, so that is looked for here."""
        if identity_of(dataset) in self.seen:
            return
        self.seen.add(identity_of(dataset))
        holder = Path(dataset.file.filename).absolute()
        self.files[str(holder)] = None
        self._add_chunks(dataset)
        for name, start, size in dataset.external or ():
            raw = holder.parent / name
            needed = start + (dataset.nbytes if len(dataset.external) == 1 else 0 if size > 2**62 else size)
            if not raw.is_file() or raw.stat().st_size < needed:
                raise self.lacking(f"{raw}, which is missing or truncated")
            self.files[str(raw)] = None
            self.has_raw_neighbours |= not Path(name).is_absolute()
        for (name, path), corners in _mappings(dataset).items():
            source = (dataset.file if name == "." else open_file(self._beside(holder, name))).get(path)
            what = f"{path} of {holder if name == '.' else name}"
            if not isinstance(source, h5py.Dataset):
                raise self.lacking(f"{what}, which is missing")
            if any(np.greater_equal(corner, source.shape).any() for corner in corners):
                raise self.lacking(f"{what}, which ends early")
            self.add(source)

    def lacking(self, what: str) -> InputError:
        return InputError(f"{self.location} takes pixels from {what}.")

    def _beside(self, holder: Path, name: str) -> str:
        """Where HDF5 looks, but for the working directory, which workers do not share."""
        relative = Path(name).name if Path(name).is_absolute() else name
        for path in (holder.parent / name, holder.parent / relative, holder.resolve().parent / relative):
            if path.is_file():
                return str(path)
        raise self.lacking(f"{holder.parent / name}, which is missing")

    def _add_chunks(self, dataset: h5py.Dataset) -> None:
        settings = dataset.id.get_create_plist()
        filters = [settings.get_filter(number) for number in range(settings.get_nfilters())]
        if not filters:  # HDF5 reads parts of such chunks
            return
        for code, _, _, name in filters:
            _require_filter(self.location, code, as_text(name))
            is_rounded = code == h5py.h5z.FILTER_SCALEOFFSET and dataset.dtype.kind == "f"
            self.lossy |= is_rounded or code in LOSSY_FILTERS
        size = math.prod(dataset.chunks) * dataset.dtype.itemsize
        limits.require_decodable(self.location, size, "one chunk")
        is_deflate = {code for code, *_ in filters} <= {1, 2, 3}  # with shuffling and checksums
        if size > limits.LARGEST_CHUNK and is_deflate and (stored := dataset.id.get_storage_size()):
            limits.require_plausible(self.location, size, stored, limits.BEST_DEFLATE)
        x = dataset.ndim - 1 - (dataset.ndim > 2 and dataset.shape[-1] <= limits.MOST_GUESSED_CHANNELS)
        in_plane = math.prod(dataset.chunks[max(x - 1, 0) :]) * dataset.dtype.itemsize
        if dataset.chunks[x] > limits.WIDEST_CHUNK or in_plane > limits.LARGEST_CHUNK:
            self.band_bytes = max(self.band_bytes, size * math.ceil(dataset.shape[x] / dataset.chunks[x]))


def identity_of(node: Any) -> Identity:
    return str(Path(node.file.filename).resolve()), h5py.h5o.get_info(node.id).addr


def _mappings(dataset: h5py.Dataset) -> dict[tuple[str, str], list[tuple[int, ...]]]:
    """The files and datasets that a virtual dataset is made of, with the last corner of each part taken."""
    settings = dataset.id.get_create_plist()
    corners: dict[tuple[str, str], list[tuple[int, ...]]] = {}
    for number in range(settings.get_virtual_count() if dataset.is_virtual else 0):
        name = settings.get_virtual_filename(number).replace("%%", "%")
        taken = corners.setdefault((name, settings.get_virtual_dsetname(number).replace("%%", "%")), [])
        with suppress(RuntimeError, ValueError):  # a part that grows with its source has no end
            part = settings.get_virtual_srcspace(number)
            if part.get_select_type() == h5py.h5s.SEL_HYPERSLABS:
                taken.append(tuple(at if at < 2**62 else 0 for at in part.get_select_bounds()[1]))
    return corners


def _require_filter(location: str, code: int, name: str) -> None:
    if h5py.h5z.filter_avail(code):
        return
    try:
        importlib.import_module("hdf5plugin")  # which registers its filters
        remedy = "neither h5py nor hdf5plugin has."
    except ImportError:
        remedy = "needs a plugin; install the usual ones with: pip install hdf5plugin"
    if not h5py.h5z.filter_avail(code):
        known = f" ({in_words(name.partition(';')[0], ())})" if name else ""
        raise InputError(f"{location} is compressed with the HDF5 filter {code}{known}, which {remedy}")


class Datasets:
    """Reads datasets by their paths, and keeps those open that are read together. h5py holds the lock."""

    def __init__(self, file: h5py.File, storage: Storage, together: int, unsigned: bool) -> None:
        self.unsigned = unsigned
        self.sources = list(storage.files)[1:]
        if storage.band_bytes:
            limits.require_decodable(storage.location, storage.band_bytes * together, "one row of chunks")
        access = h5py.h5p.create(h5py.h5p.DATASET_ACCESS)
        access.set_chunk_cache(CACHE_SLOTS, max(CACHE_BYTES // together, storage.band_bytes), 0.75)
        if storage.has_raw_neighbours:  # not always, since all of a process must open a dataset alike
            access.set_efile_prefix(b"${ORIGIN}")  # or they are sought in the working directory

        def opened(path: str) -> h5py.Dataset:
            name = path.encode(errors="surrogateescape")
            return h5py.Dataset(h5py.h5d.open(file.id, name, access), readonly=True)

        # An open virtual dataset keeps its sources open, and gives fill values once the system refuses more.
        self.opened = lru_cache(together if len(self.sources) <= MOST_OPEN_FILES else 0)(opened)

    def dtype(self, stored: np.dtype) -> np.dtype:
        return np.dtype(stored.str.replace("i", "u") if self.unsigned else stored.str)

    def read(self, path: str, index: tuple[Any, ...]) -> np.ndarray:
        dataset = self.opened(path)
        pixels = dataset[index]
        if dataset.is_virtual and (gone := [name for name in self.sources if not Path(name).exists()]):
            raise OSError(f"{gone[0]} is gone")
        return pixels.view(self.dtype(pixels.dtype))


@dataclass(frozen=True, eq=False)
class Array:
    shape: tuple[int, ...]
    dtype: np.dtype
    datasets: Datasets
    path: str

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        return self.datasets.read(self.path, index)
