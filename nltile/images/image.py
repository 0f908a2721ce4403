"""A lazy image: any sliceable array, with its axes named."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nltile.box import Box
from nltile.errors import InputError, cause
from nltile.images.header import AXES, Header

MOST_GUESSED_CHANNELS = 4


@dataclass(frozen=True)
class Found:
    """What a reader finds in a file."""

    array: Any  # has a shape and a dtype, and takes a tuple of integers and slices
    order: str | None = None  # the array's axes, if the file names them
    details: dict[str, Any] = field(default_factory=dict)  # further fields of the header
    files: tuple[str, ...] = ()  # the files and folders that hold the pixels
    random_access: bool = True  # whether a tile can be read without decoding much else


class Image:
    def __init__(
        self,
        name: str,
        found: Found,
        axes: str | None = None,
        channel_axis: int | None = None,
        likely_axes: str | None = None,
    ) -> None:
        self.name, self.found = name, found
        shape, dtype = tuple(int(size) for size in found.array.shape), np.dtype(found.array.dtype)
        if dtype.kind not in "buif":
            raise InputError(f"{name} holds {dtype} values, but pixels must be real numbers.")
        if not 2 <= len(shape) <= len(AXES) or 0 in shape:
            raise InputError(f"{name} has shape {shape}, but an image has 2 to 5 axes and no empty one.")
        stated = found.order or (likely_axes if len(likely_axes or "") == len(shape) else None)
        self.order = _name_axes(name, shape, stated, axes, channel_axis)
        sizes = dict(zip(self.order, shape, strict=True))
        guessed = {"rgb": self.order.endswith("c") and sizes["c"] == 3}
        details = guessed | found.details if found.order in (None, self.order) else guessed
        self.header = Header(sizes, "uint8" if dtype.kind == "b" else dtype.name, **details)

    def read(self, plane: int, box: Box) -> np.ndarray:
        """The pixels of a box, as (channel, y, x). An image of one plane, such as a mask, serves for all."""
        try:
            pixels = self.found.array[self.header.index(plane % self.header.planes, box, self.order)]
            # A Dask array is computed here, since this call may itself be a task.
            pixels = np.asarray(
                pixels.compute(scheduler="synchronous") if hasattr(pixels, "dask") else pixels
            )
        except (InputError, MemoryError):
            raise
        except Exception as error:  # every codec has its own
            raise InputError(f"Cannot read {self.name} at {box}: {cause(error)}.") from error
        pixels = channels_first(pixels, self.order)
        return (
            pixels * np.uint8(255) if pixels.dtype == bool else pixels.astype(self.header.dtype, copy=False)
        )


def channels_first(pixels: np.ndarray, order: str) -> np.ndarray:
    """A (channel, y, x) view of one plane of an array with these axes."""
    left = [axis for axis in order if axis in "cyx"]
    return pixels.transpose([left.index(axis) for axis in "cyx" if axis in left])[
        ... if "c" in left else None
    ]


def _name_axes(
    name: str, shape: tuple[int, ...], stated: str | None, axes: str | None, channel_axis: int | None
) -> str:
    rank = len(shape)
    if channel_axis is not None and (rank == 2 or not -rank <= channel_axis < rank):
        raise InputError(f"{name} has shape {shape}, so axis {channel_axis} cannot be its channels.")
    if axes is not None:
        if len(axes) != rank:
            raise InputError(f"{name} has shape {shape}, so it needs {rank} axis names, not {axes!r}.")
        if channel_axis is not None and axes[channel_axis] != "c":
            raise InputError(f"The axes {axes!r} do not have the channels at axis {channel_axis}.")
        return axes
    if stated is not None and (channel_axis is None or stated[channel_axis] == "c"):
        return stated
    if channel_axis is not None:
        others = "tzyx"[5 - rank :]
        return others[: channel_axis % rank] + "c" + others[channel_axis % rank :]
    if rank == 2:
        return "yx"
    if rank == 3 and shape[2] <= MOST_GUESSED_CHANNELS and shape[2] <= shape[0]:
        return "yxc"
    if rank == 3 and shape[0] <= MOST_GUESSED_CHANNELS:
        return "cyx"
    example = {3: "zyx, cyx or yxc", 4: "czyx or zyxc", 5: "tczyx"}[rank]
    raise InputError(
        f"{name} has shape {shape} and does not name its axes; give them with --axes, such as {example}."
    )


def axes_from_names(names: Any) -> str | None:
    """Our letters for a file's own axis names, if they all have one."""
    synonyms = {
        "time": "t",
        "channel": "c",
        "channels": "c",
        "band": "c",
        "rgb": "c",
        "s": "c",
        "row": "y",
        "column": "x",
        "col": "x",
    }
    letters = [synonyms.get(str(name).lower(), str(name).lower()) for name in names or ()]
    valid = {"y", "x"} <= set(letters) <= set(AXES) and len(set(letters)) == len(letters)
    return "".join(letters) if valid else None
