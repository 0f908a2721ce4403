"""Images with a dataset for each time, channel and level, as Imaris and BigDataViewer have."""

import re
from pathlib import Path

import h5py
import numpy as np

from nltile.errors import InputError
from nltile.images.found import Found, in_words, pick
from nltile.images.header import AXES
from nltile.images.planes import Planes
from nltile.images.vendors.hdf5 import imaris
from nltile.images.vendors.hdf5.attributes import attribute
from nltile.images.vendors.hdf5.storage import Datasets, Storage
from nltile.tiling.box import Box


def pyramid_of(location: str, file: h5py.File, volumes: imaris.Volumes) -> Found:
    storage = Storage(location, {str(Path(location).absolute()): None})
    dtypes = {_volume_dtype(storage, file, path, volumes.shape) for row in volumes.paths for path in row}
    if len(dtypes) > 1:
        raise InputError(f"{location} mixes pixels of the types {' and '.join(sorted(map(str, dtypes)))}.")
    sizes = dict(zip(AXES, (len(volumes.paths), len(volumes.paths[0]), *volumes.shape), strict=True))
    order = "".join(axis for axis in AXES if sizes[axis] > 1 or axis in "yx")
    datasets = Datasets(file, storage, sizes["c"], volumes.unsigned)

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
        levels=volumes.levels,
        lossy=storage.lossy,
        warnings=volumes.warnings,
        optics=volumes.optics,
    )


def _volume_dtype(storage: Storage, file: h5py.File, path: str, shape: tuple[int, ...]) -> np.dtype:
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


def viewer_volumes(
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
        unsigned=attribute(file[setup], "dataType", "uint16").startswith("u"),  # Java has no such types
    )
