"""Crops for people to look at."""

import numpy as np

from nltile.box import Box
from nltile.engine.sampling import sample_boxes
from nltile.images.header import Header
from nltile.images.image import Image
from nltile.recipes.survey import measurable

SIDE = 256


def informative_crops(image: Image, result: Box, count: int) -> list[tuple[int, Box]]:
    """Planes and boxes of the result, around the parts of `image` with the most structure, as far apart
    as can be.
    """
    scored, whole = [], image.header.box
    for plane, window in sample_boxes(image):
        grey = np.nan_to_num(measurable(image.read(plane, window), image.header)).mean(axis=0)
        for top, left in np.ndindex(*Box.of(grey.shape).shrunk(SIDE // 2).shape):
            part = Box(top, left, top + 1, left + 1).scaled(SIDE // 2)
            y, x = (
                (window.top + part.top) * result.bottom // whole.bottom,
                (window.left + part.left) * result.right // whole.right,
            )
            top, left = (
                max(min(at - SIDE // 4, size - SIDE), 0)
                for at, size in zip((y, x), result.shape, strict=True)
            )
            scored.append(
                (_structure(grey[part.slices]), plane, Box(top, left, top + SIDE, left + SIDE) & result)
            )
    chosen: list[tuple[int, Box]] = []
    for _, plane, box in sorted(scored, key=lambda entry: -entry[0]):
        if len(chosen) < count and all(plane != p or (box & b).area < box.area / 4 for p, b in chosen):
            chosen.append((plane, box))
    return chosen


def matching_input(image: Image, result: Header, plane: int, box: Box) -> np.ndarray:
    """The input under a box of the result, with pixels repeated if the result is larger."""
    zoom = result.box.bottom // image.header.box.bottom
    coarse = box.shrunk(zoom)
    return (
        image.read(plane, coarse).repeat(zoom, axis=1).repeat(zoom, axis=2)[box.within(coarse.scaled(zoom))]
    )


def display_range(pixels: np.ndarray, header: Header) -> tuple[float, float]:
    """Photographs are shown as they are; everything else is stretched."""
    values = measurable(pixels, header)
    if (header.dtype == "uint8" and header.rgb) or not np.isfinite(values).any():
        return 0, 255
    low, high = np.nanpercentile(values, [0.1, 99.9])
    return float(low), float(max(high, low + 1e-30))


def shown(pixels: np.ndarray, header: Header, limits: tuple[float, float]) -> np.ndarray:
    """As (y, x, 3) bytes. Of many channels, the first three are shown."""
    channels = pixels[: min(header.colours, 3)].astype(np.float64)
    channels = (
        channels[[0, 1, 0]] if len(channels) == 2 else np.broadcast_to(channels, (3, *channels.shape[1:]))
    )
    scaled = np.nan_to_num((channels - limits[0]) / (limits[1] - limits[0])).clip(0, 1)
    return np.ascontiguousarray(np.rint(255 * scaled).astype(np.uint8).transpose(1, 2, 0))


def removed(before: np.ndarray, after: np.ndarray, header: Header) -> np.ndarray:
    """Their difference, stretched around mid grey."""
    difference = np.nan_to_num(measurable(before, header) - measurable(after, header))
    reach = 3 * float(np.sqrt(np.mean(difference**2))) or 1.0
    return shown(difference, header, (-reach, reach))


def _structure(grey: np.ndarray) -> float:
    """The variation between 8 × 8 means, which hold little noise."""
    rows, columns = (size // 8 for size in grey.shape)
    if min(rows, columns) < 2:
        return 0.0
    means = grey[: 8 * rows, : 8 * columns].reshape(rows, 8, columns, 8).mean(axis=(1, 3))
    return float(sum(np.abs(np.diff(means, axis=axis)).mean() for axis in (0, 1)))
