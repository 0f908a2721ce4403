"""Projection angles, in degrees, from a range, a text file, a Data Exchange file or a sequence."""

import os
import re
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from nltile.errors import InputError
from nltile.images.formats import format_of, loaded
from nltile.tasks.angle_files import read_angles

NUMBER = r"\s*([-+]?[0-9.]+(?:e[-+]?[0-9]+)?)\s*"
RANGE = re.compile(f"{NUMBER}:{NUMBER}(?::{NUMBER})?")


def exchange_reader(location: Any) -> ModuleType | None:
    """For an HDF5 file, which may follow Data Exchange."""
    is_readable = isinstance(location, str) and os.path.isfile(location) and os.access(location, os.R_OK)  # noqa: PTH113
    kind = format_of(location) if is_readable else None
    if kind is None or kind.name != "hdf5":
        return None
    return loaded("vendors.hdf5.exchange", f"{location} is a hdf5 file")


def listed(given: Any) -> str | list[float]:
    """As a job stores them: a range stays text, and a file is read now."""
    if isinstance(given, str) and RANGE.fullmatch(given):
        return given
    if isinstance(given, str | os.PathLike):
        reader = exchange_reader(str(given))
        return reader.theta(str(given)) if reader else read_angles(Path(given))
    try:
        return np.asarray(given, np.float64).tolist()
    except (TypeError, ValueError):
        raise InputError("angles must be numbers, a range like 0:180, or a text file.") from None


def degrees(angles: str | list[float], rows: int | None) -> np.ndarray:
    """START:STOP[:COUNT] leaves out STOP. `rows` is how many projections there are, if that is known."""
    if isinstance(angles, str):
        try:
            start, stop, *rest = map(float, angles.split(":"))
        except ValueError:
            raise InputError(f"The angles {angles!r} are not a range like 0:180.") from None
        count = rest[0] if rest else rows
        if not count or count % 1 or not 0 < count <= 100_000:
            raise InputError(f"The angles {angles!r} need a whole count, as in 0:180:128.")
        angles = np.linspace(start, stop, int(count), endpoint=False).tolist()
    values = np.asarray(angles, np.float64)
    if values.ndim != 1 or not values.size or not np.isfinite(values).all():
        raise InputError("angles must be a list of finite numbers.")
    if rows not in (None, len(values)):
        raise InputError(
            f"There are {len(values)} angles, but the sinogram has {rows} rows; "
            "it must be (angle, detector), or (angle, z, x) with flats."
        )
    return values
