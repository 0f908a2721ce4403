"""A lazy image: any sliceable array, with its axes named."""

import math
from typing import Any, NamedTuple

import numpy as np

from nltile.errors import InputError, RunError, cause
from nltile.images import appearance, limits
from nltile.images.found import Found
from nltile.images.header import AXES, Header
from nltile.images.inventory import Inventory
from nltile.images.retries import is_transient, retrying
from nltile.tiling.box import Box

OF_NO_AXIS = ("nodata", "geo", "packing", "label", "min_is_white", "tone")  # fields of a header


class Wishes(NamedTuple):
    """How the user and the output want the channels."""

    keep_inks: bool = False  # CMYK stays CMYK
    straight_alpha: bool = False  # premultiplied colours are divided by alpha
    alpha_is_band: bool = False


class Image:
    """Upright, and as a viewer would show it."""

    def __init__(self, name: str, found: Found, order: str, wishes: Wishes = Wishes()) -> None:
        self.name = name
        self.found = found
        self.order = order
        self.array = found.array
        self.inventory: Inventory | None = None
        self.stored = Header(
            dict(zip(order, map(int, found.array.shape), strict=True)), np.dtype(found.array.dtype).name
        )
        limits.require_at_most(name, self.stored.channels, "channels", limits.MOST_CHANNELS)
        limits.require_at_most(name, self.stored.planes, "planes", limits.MOST_PLANES)
        self.orientation = found.orientation if found.orientation in appearance.ORIENTATIONS else 1
        details: dict[str, Any] = {"rgb": order.endswith("c") and self.stored.channels == 3}
        # Where the user renames the axes, what the file says of them no longer holds.
        renamed = found.order not in (None, order)
        details |= {key: value for key, value in found.details.items() if not renamed or key in OF_NO_AXIS}
        self.displays = [found.display] if found.display else []
        if wishes.alpha_is_band:
            details |= {"alpha": False, "premultiplied": False}
        if details.get("premultiplied") and wishes.straight_alpha:
            self.displays.append(appearance.from_premultiplied)
            details["premultiplied"] = False
        if details.get("cmyk") and not wishes.keep_inks:
            self.displays.append(appearance.from_cmyk)
            details |= {"cmyk": False, "rgb": True, "icc": None}
        pixel = self._shown(np.zeros((self.stored.channels, 1, 1), self.stored.dtype))
        sizes = self.stored.sizes | ({"c": len(pixel)} if len(pixel) > 1 else {})
        self.header = Header(sizes, pixel.dtype.name, **details).tidied(
            transposed=appearance.ORIENTATIONS[self.orientation][2]
        )

    def watch(self, inventory: Inventory) -> None:
        """From now on, a read fails if it finds the files otherwise."""
        self.inventory = inventory
        self.array = inventory.watching(self.name, self.found.array, self.found.files)

    def read(self, box: Box) -> np.ndarray:
        """A box's (channel, z, y, x) pixels. An image of one plane, such as a mask, serves for all."""
        if self.header.planes == 1 < box.shape[0]:
            return self.read(box.at(0)).repeat(box.shape[0], axis=1)
        if box.front % self.header.depth + box.shape[0] > self.header.depth:  # it spans several volumes
            return np.concatenate([self.read(box.at(z)) for z in box.planes], axis=1)
        stored = self.stored_box(box).at(box.front % self.header.planes, box.shape[0])
        index = self.stored.index(stored, self.order)
        try:
            pixels = retrying(self.name, lambda: self.array[index])
            # A Dask array is computed here, since this call may itself be a task.
            pixels = np.asarray(
                pixels.compute(scheduler="synchronous") if hasattr(pixels, "dask") else pixels
            )
        except (InputError, RunError, MemoryError):
            raise
        except Exception as error:  # every codec has its own
            raise (RunError if is_transient(error) else InputError)(
                f"Cannot read {self.name} at {box}: {cause(error)}."
            ) from error
        finally:
            if self.inventory:
                self.inventory.check_files(self.found.files_at(index) if self.found.files_at else None)
        pixels = self.stored.channels_first(pixels, self.order).astype(self.stored.dtype, copy=False)
        shown = self._shown(pixels.reshape(len(pixels), -1, stored.shape[2]))
        return appearance.upright(shown.reshape(len(shown), *stored.shape), self.orientation)

    def plane(self, box: Box) -> np.ndarray:
        """The (channel, y, x) pixels of a box's first plane."""
        return self.read(box.at(box.front))[:, 0]

    def loaded(self) -> "Image":
        """In memory, if it could not be read by tiles otherwise."""
        if self.found.random_access:
            return self
        return Image(self.name, Found(self.read(self.header.box)), "czyx")

    def stored_box(self, box: Box) -> Box:
        return appearance.stored_box(box, self.orientation, *self.stored.box.plane_shape)

    def _shown(self, pixels: np.ndarray) -> np.ndarray:
        for display in self.displays:
            pixels = display(pixels)
        return pixels * np.uint8(255) if pixels.dtype == bool else pixels


def name_axes(name: str, array: Any, stated: str | None, axes: str | None, channel_axis: int | None) -> str:
    """Check that an array can be an image. The user's word counts first, then the file's, then the shape."""
    shape = tuple(map(int, array.shape))
    rank = len(array.shape)
    if np.dtype(array.dtype).kind not in "buif":
        raise InputError(f"{name} holds {array.dtype} values, but pixels must be real numbers.")
    if not 2 <= rank <= len(AXES) or 0 in shape:
        raise InputError(f"{name} has shape {shape}, but an image has 2 to 5 axes and no empty one.")
    limits.require_at_most(name, math.prod(shape), "values", limits.MOST_VALUES)
    stated = stated if len(stated or "") == rank else None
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
    if rank == 3 and shape[2] <= limits.MOST_GUESSED_CHANNELS and shape[2] <= shape[0]:
        return "yxc"
    if rank == 3 and shape[0] <= limits.MOST_GUESSED_CHANNELS:
        return "cyx"
    example = {3: "zyx, cyx or yxc", 4: "czyx or zyxc", 5: "tczyx"}[rank]
    raise InputError(
        f"{name} has shape {shape} and does not name its axes; give them with --axes, such as {example}."
    )
