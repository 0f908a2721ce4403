"""Projection angles, in degrees, from a range, a text file or a sequence."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from nltile.errors import InputError, cause
from nltile.text import decoded

NUMBER = r"\s*([-+]?[0-9.]+(?:e[-+]?[0-9]+)?)\s*"
RANGE = re.compile(f"{NUMBER}:{NUMBER}(?::{NUMBER})?")


def listed(given: Any) -> str | list[float]:
    """As a job stores them: a range stays text, and a file is read now."""
    if isinstance(given, str) and RANGE.fullmatch(given):
        return given
    if isinstance(given, str | os.PathLike):
        return _from_file(Path(given))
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


def _from_file(path: Path) -> list[float]:
    try:
        lines = [line.partition("#")[0] for line in decoded(path.read_bytes()).splitlines()]
    except (OSError, UnicodeError) as error:
        raise InputError(f"Cannot read the angles {path}: {cause(error)}.") from error
    rows = [(n, re.findall(r"[^\s,;\"'°]+", line.replace("−", "-"))) for n, line in enumerate(lines, 1)]
    rows = [(n, words) for n, words in rows if words]
    while rows and not any(re.fullmatch(NUMBER, word.lower()) for word in rows[0][1]):  # a title
        del rows[0]
    for n, words in rows:
        if len(words) > 1 and len(rows) > 1:
            raise InputError(
                f"Line {n} of {path} has several values; give one angle a line, with a decimal point."
            )
        if wrong := [
            word
            for word in words
            if not re.fullmatch(NUMBER, word.lower()) or word.count(".") > 1 or word == "."
        ]:
            raise InputError(f"Line {n} of {path} has {wrong[0]!r}, which is not an angle.")
    return [float(word) for _, words in rows for word in words]
