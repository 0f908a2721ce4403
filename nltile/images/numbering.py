"""From the names of numbered files to their places in a stack."""

import itertools
import re
from collections import defaultdict
from dataclasses import dataclass

from nltile.errors import InputError

NUMBER = re.compile(r"(\d+)")
# The word before a number, where it says which axis that counts.
AXIS_WORDS = {"t": "t|time|tp|tm|frame", "c": "c|ch|chan|channel|w", "z": "z|slice|plane|pln"}
OF_A_MOSAIC = "x|y|row|col|tile|pos|position|xy|fov|field"


@dataclass(frozen=True)
class Numbering:
    names: list[str]  # in the order of `sizes`
    sizes: dict[str, int]
    warnings: tuple[str, ...] = ()


def runs_of(names: list[str]) -> dict[str, list[str]]:
    """Names that differ only in their numbers, in natural order, by template; the longest run first."""
    runs = defaultdict(list)
    for name in sorted(names, key=natural):
        stem, dot, ending = name.rpartition(".") if re.search(r"\.[A-Za-z]\w*$", name) else (name, "", "")
        runs[f"{NUMBER.sub('#', stem)}{dot}{ending}".lower()].append(name)
    return dict(sorted(runs.items(), key=lambda run: -len(run[1])))


def natural(name: str) -> list[str | int]:
    return [int(part) if n % 2 else part.lower() for n, part in enumerate(NUMBER.split(name))]


def numbering(location: str, names: list[str]) -> Numbering:
    """Numbers that the names call t, c and z make those axes. Anything else is one run along z."""
    parts = [natural(name) for name in names]
    if len({tuple(part[::2]) for part in parts}) > 1:
        return Numbering(names, {"z": len(names)})
    counted = {n: sorted({part[n] for part in parts}) for n in range(1, len(parts[0]), 2)}
    counted = {n: values for n, values in counted.items() if len(values) > 1}
    words = {n: str(parts[0][n - 1]) for n in counted}
    axes = {axis: n for axis, known in AXIS_WORDS.items() for n in counted if _ends_in(words[n], known)}
    if len(counted) == 1:
        return Numbering(names, {next(iter(axes), "z"): len(names)}, _gap(names, *counted.items()))
    if len(unnamed := counted.keys() - axes.values()) == 1 and "z" not in axes:
        axes["z"] = min(unnamed)
    is_mosaic = any(_ends_in(word, OF_A_MOSAIC) for word in words.values())
    if len(axes) < max(len(counted), 1) or is_mosaic:
        doubt = (
            "several numbers change in its names; the files are stacked in natural order, and not stitched"
        )
        return Numbering(names, {"z": len(names)}, (doubt,) * bool(counted))
    fields = [axes[axis] for axis in "tcz" if axis in axes]
    by_place = {tuple(part[n] for n in fields): name for part, name in zip(parts, names, strict=True)}
    ordered = []
    for place in itertools.product(*(counted[n] for n in fields)):
        if place not in by_place:
            missing = _renumbered(names[0], dict(zip(fields, place, strict=True)))
            raise InputError(f"{location} is an incomplete set: {missing} is missing.")
        ordered.append(by_place[place])
    return Numbering(ordered, {axis: len(counted[axes[axis]]) for axis in "tcz" if axis in axes})


def _ends_in(text: str, words: str) -> bool:
    return bool(re.search(rf"(?<![a-z])({words})[_ =-]?$", text))


def _gap(names: list[str], counted: tuple[int, list[str | int]]) -> tuple[str, ...]:
    field, values = counted
    numbers = list(map(int, values))
    step = min(b - a for a, b in itertools.pairwise(numbers))
    skipped = [a + step for a, b in itertools.pairwise(numbers) if b - a > step]
    if not skipped:
        return ()
    return (
        f"its numbers have gaps, first at {_renumbered(names[0], {field: skipped[0]})}; the slices close up",
    )


def _renumbered(name: str, numbers: dict[int, str | int]) -> str:
    parts = NUMBER.split(name)
    return "".join(str(numbers[n]).zfill(len(part)) if n in numbers else part for n, part in enumerate(parts))
