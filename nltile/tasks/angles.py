"""Projection angles, in degrees, from a range, a text file or a sequence."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from nltile.errors import InputError
from nltile.tasks.angle_files import read_angles

NUMBER = r"\s*([-+]?[0-9.]+(?:e[-+]?[0-9]+)?)\s*"
RANGE = re.compile(f"{NUMBER}:{NUMBER}(?::{NUMBER})?")


def listed(given: Any) -> str | list[float]:
    """As a job stores them: a range stays text, and a file is read now."""
    if isinstance(given, str) and RANGE.fullmatch(given):
        return given
    if isinstance(given, str | os.PathLike):
        return read_angles(Path(given))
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
            f"There are {len(values)} angles, but the sinogram has {rows} rows; it must be (angle, detector)."
        )
    return values
