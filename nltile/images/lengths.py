"""Units of length, by OME-Zarr's names."""

import math
from typing import Any

LENGTHS = {  # the symbol, and the size in metres
    "angstrom": ("Å", 1e-10),
    "nanometer": ("nm", 1e-9),
    "micrometer": ("µm", 1e-6),
    "millimeter": ("mm", 1e-3),
    "centimeter": ("cm", 1e-2),
    "inch": ("in", 0.0254),
    "meter": ("m", 1.0),
    "kilometer": ("km", 1e3),
}
TIMES = {"millisecond": "ms", "second": "s", "minute": "min", "hour": "h"}
SYMBOLS = {name: symbol for name, (symbol, _) in LENGTHS.items()} | TIMES
SPELLINGS = dict.fromkeys(("um", "μm", "\\u00B5m", "micron", "microns"), "micrometer") | {"sec": "second"}


def unit_named(text: str) -> str | None:
    names = {symbol: name for name, symbol in SYMBOLS.items()} | {name: name for name in SYMBOLS} | SPELLINGS
    return names.get(text.strip())


def sized(steps: dict[str, tuple[Any, str | None]]) -> dict[str, Any]:
    """A header's scale and units, from each axis's step and unit. Absent and senseless steps are left out."""
    known = {
        axis: (float(step), unit)
        for axis, (step, unit) in steps.items()
        if step and 0 < float(step) < math.inf
    }
    return {
        "scale": {axis: step for axis, (step, _) in known.items()},
        "units": {axis: unit for axis, (_, unit) in known.items() if unit},
    }


def dots_per_inch(x: float, y: float) -> dict[str, Any]:
    return sized(
        {axis: (dots > 1 and 25_400 / float(dots), "micrometer") for axis, dots in (("x", x), ("y", y))}
    )


def dots_per_metre(scale: dict[str, float], units: dict[str, str]) -> tuple[float, float] | None:
    """Along x and y, if both have a physical size."""
    if not all(units.get(axis) in LENGTHS for axis in "xy"):
        return None
    x, y = (1 / (scale.get(axis, 1.0) * LENGTHS[units[axis]][1]) for axis in "xy")
    return x, y
