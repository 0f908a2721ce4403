"""Choose the image in an HDF5 file."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py

from nltile.images.found import Found, in_words, pick
from nltile.images.header import AXES
from nltile.images.vendors.hdf5.attributes import as_text, attribute, described, nodata_of
from nltile.images.vendors.hdf5.imaris import imaris_image, is_imaris
from nltile.images.vendors.hdf5.pyramids import viewer_image
from nltile.images.vendors.hdf5.storage import Array, Datasets, Identity, Storage, identity_of, open_file

INDEX_BYTES = 1 << 20  # for the index of chunks, which takes several times as much memory as it does on disk


def find(location: str, series: int | None, level: int) -> Found:
    """The file is closed when the last object from it is collected."""
    file = open_file(location)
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
    if is_imaris(file):
        return imaris_image(location, file, series, level)
    setups = [name for name in file if re.fullmatch(r"s\d\d+", as_text(name))]
    if setups and all(f"{name}/resolutions" in file for name in setups):
        return viewer_image(location, file, setups, series, level)
    pick(location, "level", [location], level)
    return _plain(location, file, series)


@dataclass
class _Listed:
    """A dataset that can be an image."""

    paths: list[str]
    shape: tuple[int, ...]


def _plain(location: str, file: h5py.File, series: int | None) -> Found:
    storage = Storage(location, {str(Path(location).absolute()): None})
    listed: dict[Identity, _Listed] = {}
    broken: list[str] = []
    _list(file, "", listed, broken, {identity_of(file)})
    images = list(listed.values())
    if series is None:
        stated = next((key for key in map(identity_of, _signals(file)) if key in listed), None)
        if broken and not stated:  # the main image may be what is missing
            raise storage.lacking(f"{broken[0]}, which is missing or damaged")
        series = list(listed).index(stated) if stated else _largest(file, images)
    image = pick(location, "series", images, series)
    dataset = file[image.paths[0]]
    storage.add(dataset)
    order, details, lost = described(file, dataset, image.paths)
    lost += [f"it links to {name}, which is missing or damaged" for name in broken[:1]]
    datasets = Datasets(file, storage, 1, attribute(dataset, "_Unsigned").lower() == "true")
    dtype = datasets.dtype(dataset.dtype)
    return Found(
        Array(dataset.shape, dtype, datasets, image.paths[0]),
        order,
        details | nodata_of(dataset, dtype),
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
        if isinstance(node, h5py.Group) and identity_of(node) not in seen:
            seen.add(identity_of(node))
            _list(node, path, listed, broken, seen)
        elif isinstance(node, h5py.Dataset) and _is_image(node):
            listed.setdefault(identity_of(node), _Listed([], node.shape)).paths.append(path)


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
    if default := attribute(group, "default"):
        yield from _signals(group.get(default), depth + 1)
    signal = attribute(group, "signal") or ("exchange/data" if depth == 0 else "")
    if signal and (node := group.get(signal)) is not None:
        yield node
    for name in group:
        with suppress(KeyError, RuntimeError):
            if attribute(group[name], "NX_class") in ("NXentry", "NXdata"):
                yield from _signals(group[name], depth + 1)
            elif depth and attribute(group[name], "signal") == "1":  # NeXus before 2014
                yield group[name]


def _largest(file: h5py.File, images: list[_Listed]) -> int:
    """A NetCDF grid's latitudes can be as large as its data."""
    most = max((math.prod(image.shape) for image in images), default=0)
    paths = {n: image.paths[0] for n, image in enumerate(images) if math.prod(image.shape) == most}
    grids = {name for path in paths.values() for name in attribute(file[path], "coordinates").split()}
    return min(paths, key=lambda number: paths[number].rpartition("/")[2] in grids, default=0)


def _unwritten(dataset: h5py.Dataset) -> list[str]:
    if dataset.is_virtual or dataset.external:
        return []
    if not dataset.chunks:
        return [] if dataset.id.get_storage_size() else ["its pixels were never written, so are blank"]
    total = math.prod(-(-size // step) for size, step in zip(dataset.shape, dataset.chunks, strict=True))
    absent = total - dataset.id.get_num_chunks()
    return [f"{absent:,} of {total:,} chunks are absent, so blank"] if absent > 0 else []
