"""Angles from a text file: one a line, all on one line, or in a column of a table."""

import re
from pathlib import Path

import numpy as np

from nltile.errors import InputError, cause
from nltile.text import decoded

NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)
WORD = re.compile(r"[^\s,;\"'°]+")
ANGLE_TITLE = re.compile("angle|theta|tilt|deg|θ", re.IGNORECASE)
ALMOST = re.compile(r"[-+]?(\d+\.\d|\d+(deg|rad)|nan$|inf$)", re.IGNORECASE)
DATE = re.compile(r"\d+([-/.])\d+\1\d+")


def read_angles(path: Path) -> list[float]:
    try:
        text = decoded(path.read_bytes()).replace("−", "-")
    except (OSError, UnicodeError) as error:
        raise InputError(f"Cannot read the angles {path}: {cause(error)}.") from error
    lines = {n: line.partition("#")[0].strip() for n, line in enumerate(text.splitlines(), 1)}
    lines = {n: line for n, line in lines.items() if WORD.search(line)}
    title = ""
    while lines and _is_title(lines[min(lines)]):
        title = lines.pop(min(lines))
    if not lines:
        raise InputError(f"{path} holds no angles.")
    rows = _titled_column(title, lines) or {n: WORD.findall(line) for n, line in lines.items()}
    for n, words in rows.items():
        if wrong := [word for word in words if not NUMBER.fullmatch(word)]:
            raise InputError(f"Line {n} of {path} has {wrong[0]!r}, which is not an angle.")
    several = next((n for n, words in rows.items() if len(words) > 1), None)
    if len(rows) == 1 or several is None:
        return [float(word) for words in rows.values() for word in words]
    if _are_numbered(list(rows.values())) and ("," in title or not _has_decimal_commas(list(lines.values()))):
        return [float(angle) for _, angle in rows.values()]
    raise InputError(
        f"Line {several} of {path} has several values; give one angle a line, with a decimal point, "
        "or title its column 'angle'."
    )


def _is_title(line: str) -> bool:
    """pandas titles a nameless column 0, and leaves the index's title empty."""
    words = WORD.findall(line)
    return line == ",0" or not (any(map(NUMBER.fullmatch, words)) or all(map(_is_mistyped, words)))


def _is_mistyped(word: str) -> bool:
    """A number with a slip in it, such as O.0, l5 or 0deg."""
    digits = re.sub("[Oo]", "0", re.sub("[lI]", "1", word))
    one_stray = len(re.sub(r"[-+.\d]", "", digits)) <= 1 and re.search(r"\d", word)
    return not DATE.fullmatch(word) and bool(NUMBER.fullmatch(digits) or one_stray or ALMOST.match(word))


def _titled_column(title: str, lines: dict[int, str]) -> dict[int, list[str]] | None:
    """The cells under the one title that speaks of angles."""
    separator = next((mark for mark in "\t;," if mark in title), None)
    names = title.split(separator)
    rows = {n: line.split(separator) for n, line in lines.items()}
    named = [column for column, name in enumerate(names) if ANGLE_TITLE.search(name)]
    is_table = len(names) > 1 and len(rows) > 1 and all(len(row) == len(names) for row in rows.values())
    if not is_table or len(named) != 1:
        return None
    return {n: [row[named[0]].strip(" \"'°").replace(",", ".")] for n, row in rows.items()}


def _are_numbered(rows: list[list[str]]) -> bool:
    """Whether each is its number, from 0 or 1, and one value."""
    numbers = [float(row[0]) for row in rows]
    return all(len(row) == 2 for row in rows) and numbers[0] in (0, 1) and set(np.diff(numbers)) == {1}


def _has_decimal_commas(lines: list[str]) -> bool:
    """'1,5' may be 1.5°, or row 1 and 5°. It is the second only if that alone gives orderly angles."""
    lines = [line.replace('"', "") for line in lines]
    if not all(re.fullmatch(r"\d+,\d+", line) for line in lines):
        return False
    steps = np.diff([float(line.replace(",", ".")) for line in lines])
    directions = set(np.sign(np.diff([int(line.partition(",")[2]) for line in lines])))
    padded = any(re.search(r",0\d", line) for line in lines)
    return bool(np.ptp(steps) <= 0.05 * abs(steps.mean())) or padded or directions not in ({1}, {-1})
