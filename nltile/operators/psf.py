"""Point spread functions. Each is a convolution kernel centred at shape // 2."""

import math
from collections.abc import Callable

import numpy as np

from nltile.errors import InputError

NAMES = ("gaussian", "box", "disk", "motion", "bicubic")
FORMS = "gaussian:1.6, box:9, disk:3, motion:8,30 or bicubic"
WIDEST = 1024
SUBPIXELS = 8


def is_named(text: str) -> bool:
    return text.partition(":")[0].strip().lower() in NAMES


def named(text: str, factor: int = 1) -> np.ndarray:
    """Drawn about the middle of a block of factor × factor, which for an even factor is between pixels."""
    name, _, rest = text.strip().lower().partition(":")
    makers: dict[str, Callable] = {"gaussian": _gaussian, "box": _box, "disk": _disk, "motion": _motion}
    try:
        if name == "bicubic" and not rest:
            return bicubic(factor)
        numbers = [float(part) for part in rest.split(",")]
        if 0 < numbers[0] * {"gaussian": 8, "disk": 2}.get(name, 1) <= WIDEST and np.isfinite(numbers).all():
            return makers[name](factor, *numbers)
    except (ValueError, TypeError, KeyError):
        pass
    raise InputError(f"The PSF {text!r} must be like {FORMS}, with a size above 0 and within {WIDEST} px.")


def normalised(kernel: np.ndarray) -> np.ndarray:
    """(channel, y, x) kernels that each sum to one, so that brightness is kept."""
    kernel = np.asarray(kernel, np.float64)
    if not np.isfinite(kernel).all():
        raise InputError("The PSF holds NaN or infinity.")
    sums = kernel.sum(axis=(1, 2), keepdims=True)
    if (sums <= 1e-6 * np.abs(kernel).sum(axis=(1, 2), keepdims=True)).any():
        raise InputError("The PSF sums to zero or less, so no light would pass it.")
    return kernel / sums


def bicubic(factor: int) -> np.ndarray:
    """Pillow's antialiased reduction: Keys' cubic, stretched by the factor."""
    size = 4 * factor - factor % 2
    t = np.abs(np.arange(size) - (size - 1) / 2) / factor
    taps = np.where(t < 1, (1.5 * t - 2.5) * t**2 + 1, ((-0.5 * t + 2.5) * t - 4) * t + 2)
    return np.outer(taps, taps) / taps.sum() ** 2


def _offsets(radius: float, factor: int) -> np.ndarray:
    """From the middle of a block to the pixels within the radius, and at least to the nearest."""
    size = 2 * int(radius) + 1 if factor % 2 else 2 * max(int(radius + 0.5), 1)
    return np.arange(size) - (size - 1) / 2


def _gaussian(factor: int, width: float) -> np.ndarray:
    squares = (_offsets(int(4 * width + 0.5), factor) / width) ** 2
    taps = np.exp(-0.5 * (squares - squares.min()))  # or a narrow one would vanish between the pixels
    return np.outer(taps, taps)


def _box(factor: int, side: float) -> np.ndarray:
    if not side.is_integer():
        raise ValueError
    if factor == 1:  # a plain blur is the mean of whole pixels, as in SciPy, even if that is off centre
        return np.ones((int(side), int(side)))
    taps = np.minimum((side + 1) / 2 - np.abs(_offsets(side / 2, factor)), 1)
    return np.outer(taps, taps)


def _disk(factor: int, radius: float) -> np.ndarray:
    """The share of each pixel that the disk covers."""
    size = 2 * math.ceil(radius - factor % 2 / 2) + factor % 2
    t = (np.arange(size * SUBPIXELS) + 0.5) / SUBPIXELS - size / 2
    inside = t[:, None] ** 2 + t**2 <= max(radius, 1 / SUBPIXELS) ** 2
    return inside.reshape(size, SUBPIXELS, size, SUBPIXELS).mean(axis=(1, 3))


def _motion(factor: int, length: float, degrees: float = 0) -> np.ndarray:
    """A line one pixel wide, anticlockwise from the x axis."""
    length = max(length, 1)  # or a short one would vanish between the pixels
    offsets = _offsets(math.ceil(length / 2), factor)
    angle = math.radians(degrees)
    y, x = np.meshgrid(offsets, offsets, indexing="ij")
    along, across = x * math.cos(angle) - y * math.sin(angle), x * math.sin(angle) + y * math.cos(angle)
    return np.maximum(1 - np.hypot(np.maximum(np.abs(along) - (length - 1) / 2, 0), across), 0)
