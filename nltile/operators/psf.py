"""Point spread functions. Each is a convolution kernel centred at shape // 2."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from nltile.errors import InputError

OPTICS = ("widefield", "confocal")
NAMES = ("gaussian", "box", "disk", "motion", "bicubic", *OPTICS)
FORMS = "gaussian:1.6, gaussian:2.2,1.2,1.2, box:9, disk:3, motion:8,30, bicubic, widefield or confocal"
WIDEST = 1024
SUBPIXELS = 8
MOST_VOXELS = 2**27
LOST = 1e-3  # the share of a volume's light that trimming may take, a quarter of a grey level in 8 bits


def is_named(text: str) -> bool:
    return text.partition(":")[0].strip().lower() in NAMES


def named(text: str, factor: int = 1) -> np.ndarray:
    """Drawn about the middle of a block of factor × factor, which for an even factor is between pixels.

    It is (y, x), but for a Gaussian with three widths, which is (z, y, x).
    """
    name, _, rest = text.strip().lower().partition(":")
    makers: dict[str, Callable] = {"gaussian": _gaussian, "box": _box, "disk": _disk, "motion": _motion}
    try:
        if name == "bicubic" and not rest:
            return bicubic(factor)
        numbers = [float(part) for part in rest.split(",")]
        if name == "gaussian" and len(numbers) == 3:
            return _gaussian_volume(numbers)
        if 0 < numbers[0] * {"gaussian": 8, "disk": 2}.get(name, 1) <= WIDEST and np.isfinite(numbers).all():
            return makers[name](factor, *numbers)
    except (ValueError, TypeError, KeyError):
        pass
    raise InputError(f"The PSF {text!r} must be like {FORMS}, with a size above 0 and within {WIDEST} px.")


def normalised(kernel: np.ndarray) -> np.ndarray:
    """(channel, ...) kernels that each sum to one, so that brightness is kept."""
    kernel = np.asarray(kernel, np.float64)
    if not np.isfinite(kernel).all():
        raise InputError("The PSF holds NaN or infinity.")
    space = tuple(range(1, kernel.ndim))
    sums = kernel.sum(axis=space, keepdims=True)
    if (sums <= 1e-6 * np.abs(kernel).sum(axis=space, keepdims=True)).any():
        raise InputError("The PSF sums to zero or less, so no light would pass it.")
    return kernel / sums


def trimmed(kernels: Sequence[np.ndarray], reach: Sequence[int]) -> np.ndarray:
    """(z, y, x) kernels as one normalised array, in the smallest odd box that holds nearly all their light.

    It has at most `reach` voxels either side of the centre.
    """
    held = np.minimum(np.max([kernel.shape for kernel in kernels], axis=0) // 2, reach)
    whole = normalised(np.stack([_boxed(kernel, held) for kernel in kernels]))
    needed = []
    for axis, middle in enumerate(held):
        profiles = np.moveaxis(whole, axis + 1, 1).sum(axis=(2, 3))
        outside = np.cumsum(profiles + profiles[:, ::-1], axis=1)[:, :middle].max(axis=0)
        needed.append(np.count_nonzero(outside > LOST / 3))
    return normalised(np.stack([_boxed(kernel, np.array(needed)) for kernel in whole]))


def _boxed(kernel: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Cut or padded to this many voxels either side of its centre."""
    middle = np.array(kernel.shape) // 2
    before, after = np.minimum(middle, reach), np.minimum(kernel.shape - middle - 1, reach)
    cut = kernel[tuple(map(slice, middle - before, middle + after + 1))]
    return np.pad(cut, np.transpose([reach - before, reach - after]))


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
    taps = _bell(factor, width)
    return np.outer(taps, taps)


def _gaussian_volume(widths: list[float]) -> np.ndarray:
    if not all(0 < 8 * width <= WIDEST for width in widths) or 8**3 * math.prod(widths) > MOST_VOXELS:
        raise ValueError
    z, y, x = (_bell(1, width) for width in widths)
    return z[:, None, None] * y[:, None] * x


def _bell(factor: int, width: float) -> np.ndarray:
    squares = (_offsets(int(4 * width + 0.5), factor) / width) ** 2
    return np.exp(-0.5 * (squares - squares.min()))  # or a narrow one would vanish between the pixels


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
