"""Pixels as people see them, before and after."""

import numpy as np

from nltile.images.header import Header
from nltile.solve.inversion import Inversion
from nltile.solve.problem import repeated
from nltile.solve.sample import measurable
from nltile.solve.survey import Survey
from nltile.tasks.task import Task
from nltile.tiling.box import Box


def before(task: Task, survey: Survey, box: Box) -> tuple[str, np.ndarray] | None:
    """What to compare a box of the result with, and its name.

    That is the input, with pixels repeated if the result is larger, or else the task's first guess.
    """
    if task.input_is_image:
        zoom = task.header.box.bottom // task.image.header.box.bottom
        return "input", repeated(task.reader(box.front), box, zoom)
    if isinstance(recipe := task.recipe(survey), Inversion):
        wider = box.at(0).grown(recipe.halo) & task.header.box
        guess = recipe.first_guess(task.reader(box.front), wider)
        return "first guess", guess[box.in_plane(wider)]
    return None


def place(header: Header, box: Box) -> str:
    return f"{box}" + f" of plane {box.front}" * (header.planes > 1)


def display_range(pixels: np.ndarray, header: Header) -> tuple[float, float]:
    """Photographs are shown as they are; everything else is stretched."""
    values = measurable(pixels, header)
    if (header.dtype == "uint8" and header.rgb) or not np.isfinite(values).any():
        return 0, 255
    low, high = np.nanpercentile(values, [0.1, 99.9])
    spare = (abs(low) or 1) * (high == low)  # a flat crop is shown as mid grey
    return float(low - spare), float(high + spare)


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
