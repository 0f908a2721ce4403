"""What a dataset's attributes say, by each of the conventions that are in use."""

import json
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import h5py
import numpy as np

from nltile.images.found import SYNONYMS, axes_from_names, in_words
from nltile.images.header import AXES
from nltile.images.lengths import sized, unit_named
from nltile.images.limits import MOST_GUESSED_CHANNELS, MOST_LISTED


def as_text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _values(node: Any, name: str) -> list[Any]:
    try:
        value = node.attrs.get(name, [])
    except (OSError, TypeError):  # NumPy has no such type
        return []
    return [] if isinstance(value, h5py.Empty) else np.ravel(value).tolist()


def attribute(node: Any, name: str, default: str = "") -> str:
    return ":".join(map(as_text, _values(node, name))) or default


def numbers_in(node: Any, name: str) -> list[Any]:
    return [value for value in _values(node, name) if isinstance(value, int | float)]


def described(
    file: h5py.File, dataset: h5py.Dataset, paths: list[str]
) -> tuple[str | None, dict[str, Any], list[str]]:
    """Its axes, its details, and what is lost."""
    namings = list(_namings(file, dataset, paths))
    order = next(filter(None, (_order(names, dataset.shape) for names, _ in namings)), None)
    spacing = numbers_in(dataset, "element_size_um")[-3:]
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
    if attribute(dataset, "grid_mapping") or attribute(dataset, "coordinates"):
        lost.append("its place on the ground is not carried over")
    if attribute(dataset, "MATLAB_class"):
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
        yield [str(axis["key"]) for axis in json.loads(attribute(dataset, "axistags"))["axes"]], []
    yield [as_text(label) for label in _values(dataset, "DIMENSION_LABELS")], []
    with suppress(RuntimeError, OSError, KeyError, ValueError):  # copying a dataset breaks its references
        scales = [axis[0] if len(axis) else None for axis in dataset.dims]
        names = [(getattr(scale, "name", "") or "").rpartition("/")[2] for scale in scales]
        yield names, [scale if _has_values(scale) else None for scale in scales]
    for path in paths:
        folder, _, name = path.rpartition("/")
        group = file[folder or "/"]
        stated = attribute(group, "axes") if attribute(group, "signal", name) == name else ""
        names = [name.strip() for name in re.split("[:,]", stated or attribute(dataset, "axes"))]
        if len(names) == dataset.ndim:
            found = [group.get(name) if name else None for name in names]
            yield names, [one if _has_values(one) else None for one in found]
    if "/exchange/data" in paths:
        yield ["theta", "y", "x"], []
    if attribute(dataset, "IMAGE_SUBCLASS") == "IMAGE_TRUECOLOR":
        by_planes = attribute(dataset, "INTERLACE_MODE") == "INTERLACE_PLANE"
        yield ["rgb", "y", "x"] if by_planes else ["y", "x", "rgb"], []


def _has_values(scale: Any) -> bool:
    """NetCDF makes an empty dataset for an axis without coordinates."""
    return isinstance(scale, h5py.Dataset) and "not a netCDF variable" not in attribute(scale, "NAME")


def _order(names: list[str], shape: tuple[int, ...]) -> str | None:
    """Beside y and x, an axis with a name of its own, such as an angle or a depth, is z; a second is t."""
    if len(names) != len(shape):
        return None
    letters = [SYNONYMS.get(name.lower(), name.lower()) for name in names]
    free = [letter for letter in "zt" if letter not in letters]
    for number in reversed(range(len(letters))):
        may_be_channels = number == len(shape) - 1 and shape[number] <= MOST_GUESSED_CHANNELS
        if letters[number] not in set(AXES) and free and not may_be_channels:
            letters[number] = free.pop(0)
    return axes_from_names(letters)


def _line(coordinate: h5py.Dataset, size: int) -> tuple[float, float, str] | None:
    """The start, step and unit of coordinates that are evenly spaced."""
    unit = unit_named(attribute(coordinate, "units"))
    is_plain = coordinate.shape == (size,) and size <= MOST_LISTED and coordinate.dtype.kind in "uif"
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
    numbers = {name: numbers_in(dataset, name) for name in ("scale_factor", "add_offset")}
    words = {name: attribute(dataset, name) for name in ("units", "long_name", "standard_name")}
    finite = {name: float(found[0]) for name, found in numbers.items() if found and math.isfinite(found[0])}
    return finite | {name: text for name, text in words.items() if text}


def nodata_of(dataset: h5py.Dataset, dtype: np.dtype) -> dict[str, str]:
    values = numbers_in(dataset, "_FillValue") or numbers_in(dataset, "missing_value")
    if not values:
        return {}
    wraps = dtype.kind != dataset.dtype.kind and values[0] < 0
    return {"nodata": repr(float(values[0] + wraps * 256**dtype.itemsize))}
