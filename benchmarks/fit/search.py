"""The one search that every script here uses."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

from benchmarks.common import print_table

DISPLACEMENT = 1.4  # the search starts this far from each shipped value, so that it has something to find
STEPS = (1.5, 1.2, 1.08)
LEAST_GAIN = 0.001  # of the score, for a move to count


@dataclass(frozen=True)
class Number:
    """A fitted number, and how to put another value in its place."""

    name: str
    shipped: float
    put: Callable[[float], None]
    most: float = float("inf")


def constant(owner: Any, name: str, most: float = float("inf")) -> Number:
    """An attribute of a module or a class."""
    return Number(name, getattr(owner, name), partial(setattr, owner, name), most)


def member(owner: Any, group: str, name: str, most: float = float("inf")) -> Number:
    """A field of a frozen dataclass or a named tuple, which is the attribute `group` of a module or class."""

    def put(value: float) -> None:
        old = getattr(owner, group)
        change = old._replace if isinstance(old, tuple) else partial(replace, old)
        setattr(owner, group, change(**{name: value}))

    return Number(f"{group}.{name}", getattr(getattr(owner, group), name), put, most)


def fit(title: str, numbers: list[Number], score: Callable[[], float]) -> None:
    """Raise the score one number at a time, by ever smaller factors, and print what is found.

    The last column is what the score loses if that number alone is off by DISPLACEMENT, on its worse side.
    """

    @cache
    def scored(values: tuple[float, ...]) -> float:
        for number, value in zip(numbers, values, strict=True):
            number.put(value)
        return score()

    def changed(values: tuple[float, ...], index: int, factor: float) -> tuple[float, ...]:
        value = float(f"{min(values[index] * factor, numbers[index].most):.3g}")
        return (*values[:index], value, *values[index + 1 :])

    shipped = found = tuple(number.shipped for number in numbers)
    for index in range(len(numbers)):
        found = changed(found, index, DISPLACEMENT if index % 2 else 1 / DISPLACEMENT)
    start = scored(found)
    for step in STEPS:
        for index in range(len(numbers)):
            for factor in (step, 1 / step):
                while scored(trial := changed(found, index, factor)) > scored(found) + LEAST_GAIN:
                    found = trial
    rows: list[list[object]] = []
    for index, number in enumerate(numbers):
        worse = min(scored(changed(shipped, index, factor)) for factor in (DISPLACEMENT, 1 / DISPLACEMENT))
        rows.append(
            [number.name, f"{number.shipped:g}", f"{found[index]:g}", f"{scored(shipped) - worse:.3f}"]
        )
    print(f"{title}: {start:.3f} at the start, {scored(found):.3f} found, {scored(shipped):.3f} as shipped\n")
    print_table(["Number", "Shipped", "Found", "Loss when off"], rows)
    for number in numbers:
        number.put(number.shipped)
