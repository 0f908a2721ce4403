"""Angles from a text file: one a line, all on one line, or in a column of a table."""

import re
from pathlib import Path

import numpy as np

from nltile.errors import InputError, cause
from nltile.text import decoded

NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)
WORD = re.compile(r"[^\s,;\"'°]+")
ANGLE_TITLE = re.compile("angle|theta|tilt|deg|θ", re.IGNORECASE)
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
    rows = {n: WORD.findall(line) for n, line in lines.items()}
    width = len(rows[min(rows)])
    for n, words in rows.items():
        if wrong := [word for word in words if not NUMBER.fullmatch(word)]:
            raise InputError(f"Line {n} of {path} has {wrong[0]!r}, which is not an angle.")
    several = next((n for n, words in rows.items() if len(words) > 1), None)
    if len(rows) == 1 or several is None:
        return [float(word) for words in rows.values() for word in words]
    if all(len(words) == width for words in rows.values()):
        table = np.array(list(rows.values()), np.float64)
        if (column := _angle_column(table, title, list(lines.values()))) is not None:
            return table[:, column].tolist()
    raise InputError(
        f"Line {several} of {path} has several values; give one angle a line, with a decimal point, "
        "or title its column 'angle'."
    )


def _is_title(line: str) -> bool:
    """pandas titles a nameless column 0, and leaves the index's title empty."""
    words = WORD.findall(line)
    return line == ",0" or not any(NUMBER.fullmatch(word) or _is_mistyped(word, len(words)) for word in words)


def _is_mistyped(word: str, count: int) -> bool:
    """A number with a slip in it, such as O.0, l5 or 0.0deg."""
    digits = re.sub("[Oo]", "0", re.sub("[lI]", "1", word))
    strays = re.sub(r"[-+.\d]", "", digits)
    looks_numeric = NUMBER.fullmatch(digits) or (len(strays) <= 1 and re.search(r"\d", word))
    return count == 1 and not DATE.fullmatch(word) and bool(looks_numeric or re.match(r"[-+]?\d+\.\d", word))


def _angle_column(table: np.ndarray, title: str, lines: list[str]) -> int | None:
    """The one that its title names, or else the one beside the rows' numbers."""
    names = re.split("[,;\t]", title) if re.search("[,;\t]", title) else title.split()
    if len(names) == table.shape[1]:
        named = [column for column, name in enumerate(names) if ANGLE_TITLE.search(name)]
        if len(named) == 1:
            return named[0]
    elif _has_decimal_commas(lines):
        return None
    numbered = table[0, 0] in (0, 1) and (np.diff(table[:, 0]) == 1).all()
    return 1 if table.shape[1] == 2 and numbered else None


def _has_decimal_commas(lines: list[str]) -> bool:
    """'1,5' may be row 1 and 5°, or 1.5°. It can be the second if the angles are then evenly spaced."""
    if not all(re.fullmatch(r"\d+,\d+", "".join(line.split('"'))) for line in lines):
        return False
    steps = np.diff([float(line.replace('"', "").replace(",", ".")) for line in lines])
    return bool(np.ptp(steps) <= 0.05 * abs(steps.mean())) or any(re.search(r",0\d", line) for line in lines)
