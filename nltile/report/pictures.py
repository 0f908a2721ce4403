"""Pixels as people see them, before and after."""

from typing import NamedTuple

import numpy as np

from nltile.images.header import Header
from nltile.solve.inversion import Inversion
from nltile.solve.problem import repeated
from nltile.solve.sample import measurable
from nltile.solve.survey import Survey
from nltile.tasks.task import Task
from nltile.tiling.box import Box

DIMMEST = 2  # times, that an input may be dimmer than the result and still share its range
STRETCHES = 0.25, 16  # the least and the most, of a view from the side


class View(NamedTuple):
    """One plane of a crop, or one row of all its planes."""

    caption: str
    box: Box
    stretch: float = 1.0  # of the planes, to the voxels' shape

    def of(self, pixels: np.ndarray, crop: Box) -> np.ndarray:
        """From the crop's (channel, z, y, x) to (channel, down, across)."""
        lines = self.box.cut(pixels, crop).reshape(len(pixels), -1, self.box.shape[2])
        count = max(round(lines.shape[1] * self.stretch), 1)
        return lines[:, (2 * np.arange(count) + 1) * lines.shape[1] // (2 * count)]


def views(header: Header, crop: Box, pixels: np.ndarray) -> list[View]:
    """Of a crop with several planes, the plane and the row in which these pixels vary most."""
    if crop.shape[0] == 1:
        return [View(place(header, crop), crop)]
    grey = np.nan_to_num(measurable(pixels, header)).mean(axis=0)
    plane = crop.at(crop.front + int(grey.var(axis=(1, 2)).argmax()))
    row = crop.top + int(grey.var(axis=(0, 2)).argmax())
    side = Box((crop.front, row, crop.left), (crop.stop[0], row + 1, crop.right))
    caption = f"x{header.stack_axis} row {row} of planes {crop.front}:{crop.stop[0]}"
    stretch = float(np.clip(header.aspect, *STRETCHES))
    return [View(f"xy {place(header, plane)}", plane), View(caption, side, stretch)]


def before(task: Task, survey: Survey, box: Box) -> tuple[str, np.ndarray] | None:
    """What to compare a box of the result with: its name, and its (channel, z, y, x) pixels.

    That is the input, with pixels repeated if the result is larger, or else the task's first guess.
    """
    if box.shape[0] > 1:  # a task that restores volumes keeps their size
        return "input", task.image.read(box)
    if task.input_is_image:
        zoom = task.header.box.bottom // task.image.header.box.bottom
        return "input", repeated(task.reader(box.front), box, zoom)[:, None]
    if isinstance(recipe := task.recipe(survey), Inversion):
        wider = box.at(0).grown(recipe.halo) & task.header.box
        guess = recipe.first_guess(task.reader(box.front), wider)
        return "first guess", guess[box.in_plane(wider)][:, None]
    return None


def place(header: Header, box: Box) -> str:
    if box.shape[0] > 1:
        return f"{box} of planes {box.front}:{box.stop[0]}"
    return f"{box}" + f" of plane {box.front}" * (header.planes > 1)


def display_range(pixels: np.ndarray, header: Header) -> tuple[float, float]:
    """Photographs are shown as they are; everything else is stretched."""
    values = measurable(pixels, header)
    if (header.dtype == "uint8" and header.rgb) or not np.isfinite(values).any():
        return 0, 255
    low, high = np.nanpercentile(values, [0.1, 99.9])
    spare = (abs(low) or 1) * (high == low)  # a flat crop is shown as mid grey
    return float(low - spare), float(high + spare)


def brightened(
    pixels: np.ndarray, header: Header, limits: tuple[float, float]
) -> tuple[tuple[float, float], str]:
    """The range in which to show a crop's input beside a result with these limits, and a note if it differs.

    Deconvolving a volume gathers so much light that the input would look black.
    """
    low, high = display_range(pixels, header) if pixels.shape[1] > 1 else limits
    gain = (limits[1] - limits[0]) / (high - low)
    return ((low, high), f" (gain {gain:.0f})") if gain > DIMMEST else (limits, "")


def shown(pixels: np.ndarray, header: Header, limits: tuple[float, float]) -> np.ndarray:
    """As (y, x, 3) bytes. Of many channels, the first three are shown."""
    channels = pixels[: min(header.colours, 3)].astype(np.float64)
    channels = (
        channels[[0, 1, 0]] if len(channels) == 2 else np.broadcast_to(channels, (3, *channels.shape[1:]))
    )
    scaled = np.nan_to_num((channels - limits[0]) / (limits[1] - limits[0])).clip(0, 1)
    return np.rint(255 * scaled).astype(np.uint8).transpose(1, 2, 0).copy()


def removed(before: np.ndarray, after: np.ndarray, header: Header) -> tuple[np.ndarray, str]:
    """Their difference, stretched around mid grey, and the range from black to white."""
    difference = np.nan_to_num(measurable(before, header) - measurable(after, header))
    reach = 3 * float(np.sqrt(np.mean(difference**2))) or 1.0
    return shown(difference, header, (-reach, reach)), f"±{reach:.3g}"
