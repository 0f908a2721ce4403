"""The size of a voxel in µm."""

from collections.abc import Sequence
from dataclasses import replace

from nltile.images.header import Header
from nltile.images.lengths import LENGTHS

# OME-Zarr allows more units than any file that nltile writes has a symbol for.
POWERS = {"yocto": -24, "zepto": -21, "atto": -18, "femto": -15, "pico": -12, "deci": -1, "hecto": 2}
POWERS |= {"mega": 6, "giga": 9, "tera": 12, "peta": 15, "exa": 18, "zetta": 21, "yotta": 24}
METRES = (
    {name: metres for name, (_, metres) in LENGTHS.items()}
    | {f"{prefix}meter": 10.0**power for prefix, power in POWERS.items()}
    | {"foot": 0.3048, "yard": 0.9144, "mile": 1609.344, "parsec": 3.0857e16}
)


def voxel_size(header: Header, axes: str = "zyx") -> tuple[float, ...] | None:
    """In µm along these axes, if each of them has a length."""
    if not all(header.units.get(axis) in METRES and header.scale.get(axis, 1.0) for axis in axes):
        return None
    steps = (abs(header.scale.get(axis, 1.0)) * METRES[header.units[axis]] * 1e6 for axis in axes)
    return tuple(float(f"{step:.12g}") for step in steps)


def with_spacing(header: Header, spacing: Sequence[float] | None) -> Header:
    """`spacing` is in µm along z, y and x, or y and x. The origin stays as many voxels from zero."""
    if not spacing:
        return header
    steps = {axis: step for axis, step in zip("xyz", spacing[::-1], strict=False) if axis in header.sizes}
    origin = {
        axis: at * steps[axis] / (header.scale.get(axis) or 1.0) if axis in steps else at
        for axis, at in header.origin.items()
    }
    units = header.units | dict.fromkeys(reversed(steps), "micrometer")
    return replace(header, scale=header.scale | dict(reversed(steps.items())), origin=origin, units=units)
