"""Everything about an image but its pixels."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from nltile.images import geotiff
from nltile.images.dtypes import quantised
from nltile.images.lengths import LENGTHS
from nltile.tiling.box import Box
from nltile.tiling.grid import Grid

AXES = "tczyx"  # OME-Zarr's order


@dataclass(frozen=True)
class Header:
    """An image is a stack of planes, one for each t and z, and a plane is (channel, y, x)."""

    sizes: dict[str, int]  # of the axes that it has
    dtype: str
    rgb: bool = False  # the first three channels are red, green and blue
    cmyk: bool = False  # the first four channels are inks
    alpha: bool = False  # the last channel is opacity
    scale: dict[str, float] = field(default_factory=dict)  # the distance between pixels, by axis
    origin: dict[str, float] = field(default_factory=dict)  # the position of the first pixel's centre
    units: dict[str, str] = field(default_factory=dict)  # by OME-Zarr's names
    nodata: str | None = None  # the value of missing pixels; text, as GDAL has it, since JSON has no NaN
    names: list[str] = field(default_factory=list)  # of the channels, if known
    tints: list[str] = field(default_factory=list)  # their colours as RRGGBB, if known
    icc: str | None = None  # the colour profile, in base64
    geo: dict[str, Any] = field(default_factory=dict)  # GeoTIFF's tags, by number
    premultiplied: bool = False  # the colours are multiplied by alpha
    min_is_white: bool = False  # floats, which have no white to be turned round by
    tone: dict[str, str] = field(default_factory=dict)  # PNG's chunks on gamma and primaries, in hexadecimal
    packing: dict[str, Any] = field(default_factory=dict)  # CF's scale_factor, add_offset, units and names
    label: dict[str, Any] | None = None  # OME's "image-label", if the values are ids that must not be mixed
    # A colour filter's cell, from the first pixel on: the rows of its "pattern", such as ["RG", "GB"], and
    # the rows of its "black" levels.
    mosaic: dict[str, Any] = field(default_factory=dict)

    @property
    def axes(self) -> str:
        return "".join(axis for axis in AXES if axis in self.sizes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sizes[axis] for axis in self.axes)

    @property
    def box(self) -> Box:
        """Of all planes."""
        return Box.of(self.shape).at(0, self.planes)

    @property
    def stack_axis(self) -> str:
        """Along which planes may be restored together: z, or t in a series of single planes."""
        return "t" if self.sizes.get("z", 1) == 1 and self.sizes.get("t", 1) > 1 else "z"

    @property
    def depth(self) -> int:
        """The planes of one volume."""
        return self.sizes.get(self.stack_axis, 1)

    @property
    def aspect(self) -> float:
        """How many times further apart planes are than columns; 1 for times, or where that is not known."""
        units = [self.units.get(axis) for axis in "zx"]
        z, x = (abs(self.scale.get(axis, 0.0)) for axis in "zx")
        if self.stack_axis == "t" or not 0 < z * x < math.inf:
            return 1.0
        if units[0] in LENGTHS and units[1] in LENGTHS:
            return z * LENGTHS[units[0]][1] / (x * LENGTHS[units[1]][1])
        return z / x if units[0] == units[1] else 1.0

    @property
    def channels(self) -> int:
        return self.sizes.get("c", 1)

    @property
    def colours(self) -> int:
        """The channels other than alpha."""
        return self.channels - self.alpha

    @property
    def planes(self) -> int:
        return self.sizes.get("t", 1) * self.sizes.get("z", 1)

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * np.dtype(self.dtype).itemsize

    @property
    def may_lack_pixels(self) -> bool:
        return np.dtype(self.dtype).kind == "f" or self.nodata is not None

    def is_nodata(self, pixels: np.ndarray) -> np.ndarray:
        if self.nodata is None:
            return np.zeros((), bool)
        with np.errstate(over="ignore"):
            return pixels == float(self.nodata)

    def grid(self, side: int, depth: int = 1) -> Grid:
        return Grid(self.box, side, depth, self.depth)

    def index(self, box: Box, order: str, channels: slice = slice(None)) -> tuple[Any, ...]:
        """Where a box of one volume lies in an array whose axes are in the given order."""
        number = box.front // self.depth
        volume = self.box.at(number * self.depth)
        where: dict[str, Any] = {"t": number, "z": number, "c": channels}
        where |= zip(self.stack_axis + "yx", box.within(volume)[1:], strict=True)
        return tuple(where[axis] for axis in order)

    def channels_first(self, pixels: np.ndarray, order: str) -> np.ndarray:
        """A (channel, z, y, x) view of what `index` takes from such an array."""
        left = self._indexed(order)
        arranged = pixels.transpose([left.index(axis) for axis in "czyx" if axis in left])
        return arranged[tuple(slice(None) if axis in left else None for axis in "czyx")]

    def as_stored(self, pixels: np.ndarray) -> np.ndarray:
        """The reverse, with this image's dtype and axes."""
        left = self._indexed(self.axes)
        own = quantised(pixels, self.dtype)[tuple(slice(None) if axis in left else 0 for axis in "czyx")]
        return own.transpose([sorted(left, key="czyx".index).index(axis) for axis in left])

    def _indexed(self, order: str) -> str:
        """The axes that `index` leaves, with z for the stack's."""
        return order.replace("z", "").replace("t", "z") if self.stack_axis == "t" else order.replace("t", "")

    def resampled(self, zoom: float, axes: str = "yx") -> Header:
        """The same scene with `zoom` times the pixels along these axes. Its outer corner stays in place."""
        sizes, scale, origin = dict(self.sizes), dict(self.scale), dict(self.origin)
        for axis in axes:
            step = scale.get(axis, 1.0)
            sizes[axis] = math.ceil(round(sizes[axis] * zoom, 6))
            scale[axis] = step / zoom
            origin[axis] = origin.get(axis, 0.0) + (step / zoom - step) / 2
        geo = geotiff.resampled(self.geo, zoom)
        return replace(self, sizes=sizes, scale=scale, origin=origin, geo=geo, mosaic={})

    def moved(self, down: float, across: float) -> Header:
        """The same grid, this many pixels further on in the scene."""
        corner = {"y": down, "x": across}
        origin = self.origin | {
            axis: self.origin.get(axis, 0.0) + at * self.scale.get(axis, 1.0) for axis, at in corner.items()
        }
        return replace(self, origin=origin, geo=geotiff.cropped(self.geo, down, across))

    def cropped(self, box: Box) -> Header:
        """To a box of all planes, or of some planes of the only volume."""
        sizes = self.sizes | dict(zip("yx", box.plane_shape, strict=True))
        mosaic = {
            name: _rolled([_rolled(row, box.left) for row in rows], box.top)
            for name, rows in self.mosaic.items()
        }
        moved = self.moved(box.top, box.left)
        origin = dict(moved.origin)
        if box.shape[0] < self.depth:
            axis = self.stack_axis
            sizes[axis] = box.shape[0]
            origin[axis] = origin.get(axis, 0.0) + box.front * self.scale.get(axis, 1.0)
        return replace(moved, sizes=sizes, origin=origin, mosaic=mosaic)

    def tidied(self, *, transposed: bool) -> Header:
        """Without what a file says of axes and channels that it lacks; y and x are swapped if asked."""
        swap = {"y": "x", "x": "y"} if transposed else {}
        by_axis: dict[str, Any] = {
            name: {swap.get(a, a): value for a, value in getattr(self, name).items() if a in self.sizes}
            for name in ("sizes", "scale", "origin", "units")
        }
        names, tints = (values if len(values) == self.channels else [] for values in (self.names, self.tints))
        return replace(self, **by_axis, names=names, tints=tints, rgb=self.rgb and self.channels >= 3)

    def grey(self, dtype: str) -> Header:
        """A map of the same scene, with one channel."""
        sizes = {axis: size for axis, size in self.sizes.items() if axis != "c"}
        return Header(sizes, dtype, scale=self.scale, origin=self.origin, units=self.units, geo=self.geo)

    def __str__(self) -> str:
        return f"{' × '.join(f'{size:,}' for size in self.shape)} ({self.axes}) {self.dtype}"


def _rolled(cycle: Any, first: int) -> Any:
    return cycle[first % len(cycle) :] + cycle[: first % len(cycle)]
