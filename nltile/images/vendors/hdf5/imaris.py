"""The layout of Imaris's HDF5 files: a padded (z, y, x) dataset for each level, time and channel."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import Any

import h5py
import numpy as np

from nltile.errors import InputError
from nltile.images.found import Found, in_words, pick
from nltile.images.lengths import sized, unit_named
from nltile.images.optics import Optics, positive, stated
from nltile.images.vendors.hdf5.pyramids import from_volumes


def is_imaris(file: h5py.File) -> bool:
    group = file.get("DataSet")
    return isinstance(group, h5py.Group) and "ResolutionLevel 0" in list(group)


def imaris_image(location: str, file: h5py.File, series: int | None, level: int) -> Found:
    images = sorted((name for name in file if re.fullmatch(r"DataSet\d*", name)), key=lambda n: (len(n), n))
    image = pick(location, "series", images, series)
    levels = _numbered(location, file, image, "ResolutionLevel")
    times = _numbered(location, file, pick(location, "level", levels, level), "TimePoint")
    channels = [_numbered(location, file, time, "Channel") for time in times]
    if len(set(map(len, channels))) > 1:
        raise InputError(f"{location} is incomplete: some of its times lack channels.")
    info = file.get(image.replace("DataSet", "DataSetInfo"), {})
    shape = _shape(location, file, channels[0][0])
    details = _placement(info, shape, len(times)) | _channels(info, len(channels[0]))
    first = "ResolutionLevel 0/TimePoint 0/Channel 0"
    words = tuple(in_words(name, _shape(location, file, f"{name}/{first}")) for name in images)
    lost = ("its spots, surfaces and other objects are not carried over",) * any(
        len(file.get(f"{scene}/Content", ())) for scene in ("Scene", "Scene8")
    )
    paths = [[f"{channel}/Data" for channel in row] for row in channels]
    found = from_volumes(location, file, paths, shape).amended(details, *lost)
    return replace(found, series=words, levels=len(levels), optics=_optics(info, len(channels[0])))


def _numbered(location: str, file: h5py.File, path: str, kind: str) -> list[str]:
    count = max(sum(name.startswith(f"{kind} ") for name in file.get(path, ())), 1)
    paths = [f"{path}/{kind} {number}" for number in range(count)]
    for member in paths:
        if file.get(member) is None:
            link = file.get(member, getlink=True) if path in file else None
            raise InputError(f"{location} is incomplete: {getattr(link, 'filename', member)} is missing.")
    return paths


def _text(node: Any, name: str) -> str:
    """Imaris writes each attribute as an array of single characters."""
    parts = np.ravel(node.attrs.get(name, "") if node is not None else "").tolist()
    data = b"".join(part if isinstance(part, bytes) else str(part).encode(errors="ignore") for part in parts)
    try:
        return data.decode().strip()
    except UnicodeDecodeError:
        return data.decode("latin-1").strip()


def _shape(location: str, file: h5py.File, channel: str) -> tuple[int, ...]:
    sizes = [_text(file.get(channel), f"ImageSize{axis}") for axis in "ZYX"]
    if not all(sizes):
        raise InputError(f"{location} is incomplete: {channel} is missing, or does not state its size.")
    return tuple(int(float(size)) for size in sizes)


def _placement(info: Any, shape: tuple[int, ...], times: int) -> dict[str, Any]:
    """The extents are those of the outer edges, and so hold for every level."""
    image = info.get("Image")
    unit = unit_named(_text(image, "Unit") or "um")
    steps: dict[str, tuple[Any, str | None]] = {"t": (_interval(info.get("TimeInfo"), times), "second")}
    origin = {}
    for number, (axis, size) in enumerate(zip("xyz", reversed(shape), strict=True)):
        with suppress(ValueError, ZeroDivisionError):
            low, high = (float(_text(image, f"Ext{end}{number}")) for end in ("Min", "Max"))
            steps[axis] = ((high - low) / size, unit)
            origin[axis] = low + (high - low) / size / 2
    details = sized(steps)
    return details | {"origin": {axis: at for axis, at in origin.items() if axis in details["scale"]}}


def _interval(stamps: Any, times: int) -> float | None:
    """The mean, in seconds."""
    try:
        first, last = (datetime.fromisoformat(_text(stamps, f"TimePoint{number}")) for number in (1, times))
    except ValueError:
        return None
    return (last - first).total_seconds() / max(times - 1, 1)


def _channels(info: Any, count: int) -> dict[str, Any]:
    groups = [info.get(f"Channel {number}") for number in range(count)]
    names = [_text(group, "Name").replace("(name not specified)", "") for group in groups]
    details: dict[str, Any] = {}
    if any(names):
        details["names"] = [name or f"Channel {number}" for number, name in enumerate(names)]
    with suppress(ValueError):  # a channel that is shown through a table has no one colour
        details["tints"] = [_tint(_text(group, "Color")) for group in groups]
    return details


def _optics(info: Any, count: int) -> tuple[Optics, ...]:
    def number(group: Any, name: str) -> float | None:
        return positive(_text(group, name).removesuffix("nm"))

    keys = "RefractionIndexImmersion", "LSMEmissionWavelength", "LSMExcitationWavelength"
    na = number(info.get("Image"), "NumericalAperture")
    return tuple(
        stated(number(group, "NumericalAperture") or na, *(number(group, key) for key in keys))
        for group in (info.get(f"Channel {channel}") for channel in range(count))
    )


def _tint(colour: str) -> str:
    red, green, blue = (round(255 * min(max(float(part), 0), 1)) for part in colour.split())
    return f"{red:02X}{green:02X}{blue:02X}"
