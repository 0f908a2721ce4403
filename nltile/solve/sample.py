"""The windows in which an image is surveyed: on a lattice, and where that misses it, on the content."""

from collections.abc import Iterator
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from nltile.images.header import Header
from nltile.images.image import Image
from nltile.images.sampling import sample_boxes, search_boxes
from nltile.tiling.box import Box

FEWEST_HITS = 4  # windows with content; with fewer, it is looked for
BLOCK = 8  # means over this side hold little noise
STANDS_OUT = 2  # in the background's deviations

Windows = dict[Box, np.ndarray]
_samples: WeakKeyDictionary[Image, Windows] = WeakKeyDictionary()  # reading one may decode a whole file


def sampled(image: Image) -> list[np.ndarray]:
    return list(sample(image).values())


def on_lattice(image: Image) -> Windows:
    """For a task that needs only a rough range, which is not worth a search."""
    return _windows(image, sample_boxes(image))


def sample(image: Image) -> Windows:
    """Each window's `measurable` pixels, which cannot be written to."""
    if image not in _samples:
        _samples[image] = _read(image)
        for window in _samples[image].values():
            window.flags.writeable = False
    return _samples[image]


def _read(image: Image) -> Windows:
    windows = on_lattice(image)
    first = next(iter(windows))
    if len(windows) * first.area >= image.header.box.volume or min(first.plane_shape) < BLOCK:
        return windows
    background = Background.of(list(windows.values()))
    hits = [box for box, window in windows.items() if background.lacks(window)]
    if len(hits) >= FEWEST_HITS:
        return windows
    found = _windows(image, _search(image, background, first, len(windows) // 2))
    others = sorted(windows, key=lambda box: box not in hits)[: len(windows) - len(found)]
    return {box: window for box, window in windows.items() if box in others} | found


def _windows(image: Image, boxes: list[Box]) -> Windows:
    return {box: measurable(image.plane(box), image.header) for box in boxes}


def measurable(pixels: np.ndarray, header: Header) -> np.ndarray:
    """Without alpha, and with NaN for what is missing, transparent, or so huge as to mean 'no data'."""
    values = pixels[: header.colours].astype(np.float64)
    if not -1e37 < values.min() <= values.max() < 1e37:
        values[np.abs(values) >= 1e37] = np.nan
    if header.nodata is not None:
        values[header.is_nodata(pixels[: header.colours])] = np.nan
    if header.alpha:
        values[:, pixels[-1] == 0] = np.nan
    return values


@dataclass(frozen=True)
class Background:
    """What most windows hold, by channel: blank glass, padding, or the dark with its noise."""

    level: np.ndarray
    deviation: np.ndarray

    @staticmethod
    def of(windows: list[np.ndarray]) -> "Background":
        sparse = np.array([window[:, ::4, ::4] for window in windows])
        return Background(
            *(np.median(f(sparse, axis=(2, 3)), axis=0)[:, None, None] for f in (np.mean, np.std))
        )

    def lacks(self, window: np.ndarray) -> bool:
        """Whether a window holds something else, which is not constant."""
        means = block_means(window)
        usual = np.abs(means - self.level) <= STANDS_OUT * self.deviation
        return bool((~usual & (means == means)).any()) and _varies(window)


def block_means(window: np.ndarray) -> np.ndarray:
    """Of a (channel, y, x) window. One that is narrower than a block has narrower blocks."""
    down, across = (min(size, BLOCK) for size in window.shape[1:])
    channels, rows, columns = len(window), window.shape[1] // down, window.shape[2] // across
    lines = window[:, : rows * down, : columns * across].reshape(channels, rows, down, -1).mean(axis=2)
    return np.asarray(lines.reshape(channels, rows, columns, across).mean(axis=3))


def _varies(pixels: np.ndarray) -> bool:
    return bool((np.fmin.reduce(pixels, axis=(1, 2)) < np.fmax.reduce(pixels, axis=(1, 2))).any())


def _search(image: Image, background: Background, window: Box, wanted: int) -> list[Box]:
    """Windows of this one's size that hold content. The search ends once there are many to choose from."""
    found: list[Box] = []
    for box in search_boxes(image):
        if _varies(pixels := image.plane(box)):
            values = measurable(pixels, image.header)
            found += [cell for cell in cells(box, window) if background.lacks(values[cell.in_plane(box)])]
        if len(found) >= 8 * wanted:
            break
    chosen = found[:: -(-len(found) // wanted) or 1]
    return sorted(chosen, key=lambda box: (box.front, image.stored_box(box).top))  # for streamed files


def cells(box: Box, window: Box) -> Iterator[Box]:
    """They cover the box; the last in each direction is pushed back inside."""
    height, width = window.plane_shape
    for top in sorted({min(top, box.bottom - height) for top in range(box.top, box.bottom, height)}):
        for left in sorted({min(left, box.right - width) for left in range(box.left, box.right, width)}):
            yield Box.plane(top, left, top + height, left + width).at(box.front)
