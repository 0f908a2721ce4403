"""HDF5, by h5py: plain files, NeXus, NetCDF-4, and the pyramids of Imaris and BigDataViewer."""

import errno
import importlib
import json
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from nltile.errors import InputError
from nltile.images.found import SYNONYMS, Found, axes_from_names, in_words, pick
from nltile.images.header import AXES
from nltile.images.lengths import sized, unit_named
from nltile.images.limits import require_decodable
from nltile.images.planes import Planes
from nltile.images.vendors import imaris
from nltile.tiling.box import Box

CACHE_BYTES = 1 << 25  # for decoded chunks, which neighbouring planes and tiles share
CACHE_SLOTS = 10_007
INDEX_BYTES = 1 << 20  # for the index of chunks, which takes several times as much memory as it does on disk
WIDEST_CHUNK = 8192  # pixels; wider ones would be decoded again for many tiles
LARGEST_CHUNK = 1 << 24  # bytes, within one plane
MOST_OPEN_FILES = 64
MOST_CHANNELS = 4  # that a last axis without a name is taken for
LOSSY_FILTERS = {32013, 32017, 32019, 32024, 32028}  # ZFP, SZ, JPEG, SZ3, SPERR

Identity = tuple[str, int]  # of an object, under whichever links: its file and its address


def find(location: str, series: int | None, level: int) -> Found:
    """The file is closed when the last object from it is collected."""
    file = _opened(location)
    try:
        return _found(location, file, series, level)
    except BaseException:
        file.close()  # or the traceback would keep it locked
        raise


def _found(location: str, file: h5py.File, series: int | None, level: int) -> Found:
    cache = file.id.get_mdc_config()
    cache.set_initial_size = True
    cache.initial_size = cache.min_size = cache.max_size = INDEX_BYTES
    file.id.set_mdc_config(cache)
    if imaris.is_imaris(file):
        return _pyramid(location, file, imaris.volumes(location, file, series, level), series)
    setups = [name for name in file if re.fullmatch(r"s\d\d+", _text(name))]
    if setups and all(f"{name}/resolutions" in file for name in setups):
        return _pyramid(location, file, _viewer_volumes(location, file, setups, series, level), series)
    pick(location, "level", [location], level)
    return _plain(location, file, series)


def _opened(path: str) -> h5py.File:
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


# How datasets are stored


@dataclass
class _Storage:
    """What the pixels of some datasets depend on."""

    location: str
    files: dict[str, None] = field(default_factory=dict)  # in order
    seen: set[Identity] = field(default_factory=set)
    band_bytes: int = 0  # of a row of compressed chunks, if they are too large to be read by tiles
    lossy: bool = False
    has_raw_neighbours: bool = False  # files of bare pixels, named by relative paths

    def add(self, dataset: h5py.Dataset) -> None:
        """HDF5 gives fill values in place of what it cannot find, so that is looked for here."""
        if _identity(dataset) in self.seen:
            return
        self.seen.add(_identity(dataset))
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
            source = (dataset.file if name == "." else _opened(self._beside(holder, name))).get(path)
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
            _require_filter(self.location, code, _text(name))
            is_rounded = code == h5py.h5z.FILTER_SCALEOFFSET and dataset.dtype.kind == "f"
            self.lossy |= is_rounded or code in LOSSY_FILTERS
        size = math.prod(dataset.chunks) * dataset.dtype.itemsize
        require_decodable(self.location, size, "one chunk")
        x = dataset.ndim - 1 - (dataset.ndim > 2 and dataset.shape[-1] <= MOST_CHANNELS)
        in_plane = math.prod(dataset.chunks[max(x - 1, 0) :]) * dataset.dtype.itemsize
        if dataset.chunks[x] > WIDEST_CHUNK or in_plane > LARGEST_CHUNK:
            self.band_bytes = max(self.band_bytes, size * math.ceil(dataset.shape[x] / dataset.chunks[x]))


def _identity(node: Any) -> Identity:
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


class _Datasets:
    """Reads datasets by their paths, and keeps those open that are read together. h5py holds the lock."""

    def __init__(self, file: h5py.File, storage: _Storage, together: int, unsigned: bool) -> None:
        self.unsigned = unsigned
        self.sources = list(storage.files)[1:]
        if storage.band_bytes:
            require_decodable(storage.location, storage.band_bytes * together, "one row of chunks")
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
class _Array:
    shape: tuple[int, ...]
    dtype: np.dtype
    datasets: _Datasets
    path: str

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        return self.datasets.read(self.path, index)


# Pyramids


def _pyramid(location: str, file: h5py.File, volumes: imaris.Volumes, series: int | None) -> Found:
    storage = _Storage(location, {str(Path(location).absolute()): None})
    dtypes = {_volume_dtype(storage, file, path, volumes.shape) for row in volumes.paths for path in row}
    if len(dtypes) > 1:
        raise InputError(f"{location} mixes pixels of the types {' and '.join(sorted(map(str, dtypes)))}.")
    sizes = dict(zip(AXES, (len(volumes.paths), len(volumes.paths[0]), *volumes.shape), strict=True))
    order = "".join(axis for axis in AXES if sizes[axis] > 1 or axis in "yx")
    datasets = _Datasets(file, storage, sizes["c"], volumes.unsigned)

    def read(position: tuple[int, ...], box: Box) -> np.ndarray:
        at = dict.fromkeys("tcz", 0) | dict(zip(order, position, strict=False))
        index = (at["z"], slice(box.top, box.bottom), slice(box.left, box.right))
        return datasets.read(volumes.paths[at["t"]][at["c"]], index)

    return Found(
        Planes(tuple(sizes[axis] for axis in order), datasets.dtype(dtypes.pop()), read),
        order,
        volumes.details | {"rgb": False},
        tuple(storage.files),
        random_access=not storage.band_bytes,
        series=volumes.series,
        chosen=series or 0,
        levels=volumes.levels,
        lossy=storage.lossy,
        warnings=volumes.warnings,
    )


def _volume_dtype(storage: _Storage, file: h5py.File, path: str, shape: tuple[int, ...]) -> np.dtype:
    dataset = file.get(path)
    if not isinstance(dataset, h5py.Dataset):
        raise storage.lacking(f"{_linked_file(file, path) or path}, which is missing")
    if dataset.ndim != len(shape) or any(np.less(dataset.shape, shape)):
        raise storage.lacking(f"{path}, which is smaller than the image")
    storage.add(dataset)
    return dataset.dtype


def _linked_file(file: h5py.File, path: str) -> str | None:
    """The file that the first broken link on a path leads to."""
    group = file
    for name in path.strip("/").split("/"):
        if (member := group.get(name)) is None:
            return getattr(group.get(name, getlink=True), "filename", None)
        group = member
    return None


def _viewer_volumes(
    location: str, file: h5py.File, setups: list[str], series: int | None, level: int
) -> imaris.Volumes:
    """BigDataViewer's setups are series, since only its XML file says which are channels of one view."""
    setups = sorted(setups, key=lambda name: int(name[1:]))
    times = sorted((name for name in file if re.fullmatch(r"t\d{5,}", name)), key=lambda name: int(name[1:]))

    def paths(setup: str, level: int) -> list[str]:
        return [f"{time}/{setup}/{level}/cells" for time in times if setup in list(file.get(time, [setup]))]

    def shape(paths: list[str]) -> tuple[int, ...]:
        return next((file[path].shape for path in paths if file.get(path) is not None), ())

    setup = pick(location, "series", setups, series)
    levels = len(file[setup]["resolutions"])
    chosen = paths(setup, pick(location, "level", range(levels), level))
    if not chosen:
        raise InputError(f"{location} holds no pixels for its setup {setup}.")
    return imaris.Volumes(
        [[path] for path in chosen],
        shape(chosen),
        {},
        tuple(in_words(name, shape(paths(name, 0))) for name in setups),
        levels,
        ("the voxel size and the positions in its XML file are not carried over",),
        unsigned=_attribute(file[setup], "dataType", "uint16").startswith("u"),  # Java has no such types
    )


# Plain files


@dataclass
class _Listed:
    """A dataset that can be an image."""

    paths: list[str]
    shape: tuple[int, ...]


def _plain(location: str, file: h5py.File, series: int | None) -> Found:
    storage = _Storage(location, {str(Path(location).absolute()): None})
    listed: dict[Identity, _Listed] = {}
    broken: list[str] = []
    _list(file, "", listed, broken, {_identity(file)})
    images = list(listed.values())
    if series is None:
        stated = next((key for key in map(_identity, _signals(file)) if key in listed), None)
        if broken and not stated:  # the main image may be what is missing
            raise storage.lacking(f"{broken[0]}, which is missing or damaged")
        series = list(listed).index(stated) if stated else _largest(file, images)
    image = pick(location, "series", images, series)
    dataset = file[image.paths[0]]
    storage.add(dataset)
    order, details, lost = _described(file, dataset, image.paths)
    lost += [f"it links to {name}, which is missing or damaged" for name in broken[:1]]
    datasets = _Datasets(file, storage, 1, _attribute(dataset, "_Unsigned").lower() == "true")
    dtype = datasets.dtype(dataset.dtype)
    return Found(
        _Array(dataset.shape, dtype, datasets, image.paths[0]),
        order,
        details | _nodata(dataset, dtype),
        tuple(storage.files),
        random_access=not storage.band_bytes,
        series=tuple(in_words(image.paths[0][-60:], image.shape) for image in images),
        chosen=series,
        lossy=storage.lossy,
        warnings=(*lost, *_unwritten(dataset)),
    )


def _list(
    group: h5py.Group, at: str, listed: dict[Identity, _Listed], broken: list[str], seen: set[Identity]
) -> None:
    """h5py's own visit follows no link into another file."""
    for name in group:
        path = f"{at}/{name.decode(errors='surrogateescape') if isinstance(name, bytes) else name}"
        try:
            node = group[name]
        except (KeyError, RuntimeError):  # the latter for links that lead in a circle
            link = group.get(name, getlink=True)
            if isinstance(link, h5py.HardLink):
                raise OSError(f"{path} is damaged") from None
            if isinstance(link, h5py.ExternalLink):
                broken.append(link.filename)
            continue
        if isinstance(node, h5py.Group) and _identity(node) not in seen:
            seen.add(_identity(node))
            _list(node, path, listed, broken, seen)
        elif isinstance(node, h5py.Dataset) and _is_image(node):
            listed.setdefault(_identity(node), _Listed([], node.shape)).paths.append(path)


def _is_image(dataset: h5py.Dataset) -> bool:
    if not 2 <= dataset.ndim <= len(AXES) or 0 in dataset.shape:
        return False
    try:
        return dataset.dtype.kind in "buif" and dataset.dtype.itemsize <= 8
    except (TypeError, ValueError):  # NumPy has no such type
        return False


def _signals(group: Any, depth: int = 0) -> Iterator[Any]:
    """What NeXus or Data Exchange states to be the main data, the likeliest first."""
    if not isinstance(group, h5py.Group) or depth > 4:
        return
    if default := _attribute(group, "default"):
        yield from _signals(group.get(default), depth + 1)
    signal = _attribute(group, "signal") or ("exchange/data" if depth == 0 else "")
    if signal and (node := group.get(signal)) is not None:
        yield node
    for name in group:
        with suppress(KeyError, RuntimeError):
            if _attribute(group[name], "NX_class") in ("NXentry", "NXdata"):
                yield from _signals(group[name], depth + 1)
            elif depth and _attribute(group[name], "signal") == "1":  # NeXus before 2014
                yield group[name]


def _largest(file: h5py.File, images: list[_Listed]) -> int:
    """A NetCDF grid's latitudes can be as large as its data."""
    most = max((math.prod(image.shape) for image in images), default=0)
    paths = {n: image.paths[0] for n, image in enumerate(images) if math.prod(image.shape) == most}
    grids = {name for path in paths.values() for name in _attribute(file[path], "coordinates").split()}
    return min(paths, key=lambda number: paths[number].rpartition("/")[2] in grids, default=0)


def _unwritten(dataset: h5py.Dataset) -> list[str]:
    if dataset.is_virtual or dataset.external:
        return []
    if not dataset.chunks:
        return [] if dataset.id.get_storage_size() else ["its pixels were never written, so are blank"]
    total = math.prod(-(-size // step) for size, step in zip(dataset.shape, dataset.chunks, strict=True))
    absent = total - dataset.id.get_num_chunks()
    return [f"{absent:,} of {total:,} chunks are absent, so blank"] if absent > 0 else []


# What attributes say


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _values(node: Any, name: str) -> list[Any]:
    try:
        value = node.attrs.get(name, [])
    except (OSError, TypeError):  # NumPy has no such type
        return []
    return [] if isinstance(value, h5py.Empty) else np.ravel(value).tolist()


def _attribute(node: Any, name: str, default: str = "") -> str:
    return ":".join(map(_text, _values(node, name))) or default


def _numbers(node: Any, name: str) -> list[Any]:
    return [value for value in _values(node, name) if isinstance(value, int | float)]


def _described(
    file: h5py.File, dataset: h5py.Dataset, paths: list[str]
) -> tuple[str | None, dict[str, Any], list[str]]:
    """Its axes, its details, and what is lost."""
    namings = list(_namings(file, dataset, paths))
    order = next(filter(None, (_order(names, dataset.shape) for names, _ in namings)), None)
    spacing = _numbers(dataset, "element_size_um")[-3:]
    if order is None and dataset.ndim in (2, len(spacing)):
        order = "zyx"[-dataset.ndim :]
    placed = {axis: (step, "micrometer") for axis, step in zip("xyz", reversed(spacing), strict=False)}
    origin = {}
    lost = []
    coordinates = next((found for _, found in namings if any(one is not None for one in found)), [])
    for number, coordinate in enumerate(coordinates):
        if coordinate is not None and dataset.shape[number] > 1:
            line = _line(coordinate, dataset.shape[number])
            if order and line:
                placed[order[number]] = abs(line[1]), line[2]
            if order and line and line[1] > 0:
                origin[order[number]] = line[0]
            else:
                lost.append(in_words(coordinate.name.rpartition("/")[2], ()))
    lost = [f"its coordinates along {', '.join(lost)} are not carried over"] if lost else []
    details = sized({**placed}) | {"origin": origin}
    if order:
        is_colour = order[-1] == "c" and dataset.dtype == np.uint8
        says_rgb = any("rgb" in map(str.lower, names) for names, _ in namings)
        details["rgb"] = "c" in order and dataset.shape[order.index("c")] == 3 and (is_colour or says_rgb)
    if _attribute(dataset, "grid_mapping") or _attribute(dataset, "coordinates"):
        lost.append("its place on the ground is not carried over")
    if _attribute(dataset, "MATLAB_class"):
        lost.append("its axes are in the reverse of MATLAB's order")
    if paths[0].startswith("/minc-2.0/") and dataset.dtype.kind != "f":
        lost.append("its values are as stored, without MINC's scaling of each slice")
    packing = _packing(dataset)
    if _is_netcdf(dataset):
        details["packing"] = packing
    elif packing.keys() & {"scale_factor", "add_offset"}:
        lost.append("its scale_factor and add_offset are neither applied nor carried over")
    return order, details, lost


def _namings(
    file: h5py.File, dataset: h5py.Dataset, paths: list[str]
) -> Iterator[tuple[list[str], list[Any]]]:
    """The names of its axes, and the datasets of their coordinates, by each convention that it follows."""
    with suppress(ValueError, KeyError, TypeError):  # ilastik's
        yield [str(axis["key"]) for axis in json.loads(_attribute(dataset, "axistags"))["axes"]], []
    yield [_text(label) for label in _values(dataset, "DIMENSION_LABELS")], []
    with suppress(RuntimeError, OSError, KeyError, ValueError):  # copying a dataset breaks its references
        scales = [axis[0] if len(axis) else None for axis in dataset.dims]
        names = [(getattr(scale, "name", "") or "").rpartition("/")[2] for scale in scales]
        yield names, [scale if _has_values(scale) else None for scale in scales]
    for path in paths:
        folder, _, name = path.rpartition("/")
        group = file[folder or "/"]
        stated = _attribute(group, "axes") if _attribute(group, "signal", name) == name else ""
        names = [name.strip() for name in re.split("[:,]", stated or _attribute(dataset, "axes"))]
        if len(names) == dataset.ndim:
            found = [group.get(name) if name else None for name in names]
            yield names, [one if _has_values(one) else None for one in found]
    if "/exchange/data" in paths:
        yield ["theta", "y", "x"], []
    if _attribute(dataset, "IMAGE_SUBCLASS") == "IMAGE_TRUECOLOR":
        by_planes = _attribute(dataset, "INTERLACE_MODE") == "INTERLACE_PLANE"
        yield ["rgb", "y", "x"] if by_planes else ["y", "x", "rgb"], []


def _has_values(scale: Any) -> bool:
    """NetCDF makes an empty dataset for an axis without coordinates."""
    return isinstance(scale, h5py.Dataset) and "not a netCDF variable" not in _attribute(scale, "NAME")


def _order(names: list[str], shape: tuple[int, ...]) -> str | None:
    """Beside y and x, an axis with a name of its own, such as an angle or a depth, is z; a second is t."""
    if len(names) != len(shape):
        return None
    letters = [SYNONYMS.get(name.lower(), name.lower()) for name in names]
    free = [letter for letter in "zt" if letter not in letters]
    for number in reversed(range(len(letters))):
        may_be_channels = number == len(shape) - 1 and shape[number] <= MOST_CHANNELS
        if letters[number] not in set(AXES) and free and not may_be_channels:
            letters[number] = free.pop(0)
    return axes_from_names(letters)


def _line(coordinate: h5py.Dataset, size: int) -> tuple[float, float, str] | None:
    """The start, step and unit of coordinates that are evenly spaced."""
    unit = unit_named(_attribute(coordinate, "units"))
    is_plain = coordinate.shape == (size,) and coordinate.dtype.kind in "uif"
    if not unit or not is_plain or _packing(coordinate).keys() & {"scale_factor", "add_offset"}:
        return None
    values = coordinate[...].astype(float)
    step = float(values[-1] - values[0]) / (size - 1)
    is_even = 0 < abs(step) < math.inf and np.allclose(np.diff(values), step, rtol=0.01, atol=0)
    return (float(values[0]), step, unit) if is_even else None


def _is_netcdf(dataset: h5py.Dataset) -> bool:
    """Files from before 2016 do not say so at their root."""
    marks = {"_NCProperties", "_nc3_strict", "_Netcdf4Dimid", "_Netcdf4Coordinates", "Conventions"}
    return any(mark in node.attrs for node in (dataset, dataset.file) for mark in marks)


def _packing(dataset: h5py.Dataset) -> dict[str, Any]:
    numbers = {name: _numbers(dataset, name) for name in ("scale_factor", "add_offset")}
    words = {name: _attribute(dataset, name) for name in ("units", "long_name", "standard_name")}
    finite = {name: float(found[0]) for name, found in numbers.items() if found and math.isfinite(found[0])}
    return finite | {name: text for name, text in words.items() if text}


def _nodata(dataset: h5py.Dataset, dtype: np.dtype) -> dict[str, str]:
    values = _numbers(dataset, "_FillValue") or _numbers(dataset, "missing_value")
    if not values:
        return {}
    wraps = dtype.kind != dataset.dtype.kind and values[0] < 0
    return {"nodata": repr(float(values[0] + wraps * 256**dtype.itemsize))}
