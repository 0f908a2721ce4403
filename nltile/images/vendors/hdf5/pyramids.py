"""Images with a dataset for each time, channel and level, as Imaris and BigDataViewer have."""

import re
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from nltile.errors import InputError
from nltile.images.found import Found, in_words, pick
from nltile.images.header import AXES
from nltile.images.planes import Planes
from nltile.images.vendors.hdf5.attributes import attribute
from nltile.images.vendors.hdf5.storage import Datasets, Storage
from nltile.tiling.box import Box


def from_volumes(
    location: str, file: h5py.File, paths: list[list[str]], shape: tuple[int, ...], *, unsigned: bool = False
) -> Found:
    """Join the datasets at `paths[time][channel]`, each of this shape without its padding, into one image.

    With `unsigned`, signed integers stand for unsigned ones.
    """
    storage = Storage(location, {str(Path(location).absolute()): None})
    dtypes = {_volume_dtype(storage, file, path, shape) for row in paths for path in row}
    if len(dtypes) > 1:
        raise InputError(f"{location} mixes pixels of the types {' and '.join(sorted(map(str, dtypes)))}.")
    sizes = dict(zip(AXES, (len(paths), len(paths[0]), *shape), strict=True))
    order = "".join(axis for axis in AXES if sizes[axis] > 1 or axis in "yx")
    datasets = Datasets(file, storage, sizes["c"], unsigned)

    def read(position: tuple[int, ...], box: Box) -> np.ndarray:
        at = dict.fromkeys("tcz", 0) | dict(zip(order, position, strict=False))
        index = (at["z"], slice(box.top, box.bottom), slice(box.left, box.right))
        return datasets.read(paths[at["t"]][at["c"]], index)

    return Found(
        Planes(tuple(sizes[axis] for axis in order), datasets.dtype(dtypes.pop()), read),
        order,
        {"rgb": False},
        tuple(storage.files),
        random_access=not storage.band_bytes,
        lossy=storage.lossy,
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


def viewer_image(location: str, file: h5py.File, setups: list[str], series: int | None, level: int) -> Found:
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
    unsigned = attribute(file[setup], "dataType", "uint16").startswith("u")  # Java has no such types
    names = tuple(in_words(name, shape(paths(name, 0))) for name in setups)
    found = from_volumes(location, file, [[path] for path in chosen], shape(chosen), unsigned=unsigned)
    lost = "the voxel size and the positions in its XML file are not carried over"
    return replace(found, series=names, levels=levels, warnings=(lost,))
