"""Copies of images in the form that kernels read, and the small filters that prepare their guides."""

from collections.abc import Sequence

import numpy as np

from nltile.kernels.compiling import kernel
from nltile.kernels.simd import LANES, buffer, fma, load, maximum, row_stride, splat, store

Margins = tuple[int, int, int, int]  # top, left, bottom, right


def laid_out(
    image: np.ndarray,
    margins: Margins = (0, 0, 0, 0),
    stride: int | None = None,
    planes: tuple[int, int] = (0, 0),
) -> np.ndarray:
    """A (..., y, x) image with mirrored margins, in aligned rows that end in zeros.

    A (channel, z, y, x) one also gets `planes` in front and behind.
    """
    if any(planes):
        image = image[:, _mirrored(image.shape[1], *planes)]
    *others, height, width = image.shape
    top, left, bottom, right = margins
    out = buffer(*others, top + height + bottom, stride or row_stride(left + width + right))
    rows, columns = _mirrored(height, top, bottom), _mirrored(width, left, right)
    inner = out[..., top : top + height, :]
    inner[..., left : left + width] = image
    inner[..., :left] = image[..., columns[:left]]
    inner[..., left + width : len(columns)] = image[..., columns[left + width :]]
    out[..., :top, :] = inner[..., rows[:top], :]
    out[..., top + height :, :] = inner[..., rows[top + height :], :]
    return out


def _mirrored(size: int, before: int, after: int) -> np.ndarray:
    positions = np.arange(-before, size + after) % (2 * size)
    return np.minimum(positions, 2 * size - 1 - positions)


def bell(radius: int, width: float) -> tuple[float, ...]:
    """The taps of a Gaussian, summing to one."""
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / max(width, 1e-3)) ** 2)
    return tuple((taps / taps.sum()).astype(np.float32))


def smoothed(image: np.ndarray, taps: tuple[float, ...]) -> np.ndarray:
    """A (..., y, x) image filtered along y and x, with mirrored borders."""
    padded = laid_out(image, (len(taps) // 2,) * 4)
    out = buffer(*image.shape[:-1], padded.shape[-1])
    line = buffer(padded.shape[-1] + len(taps))
    _filter_rows(_as_planes(padded), np.array(taps, np.float32), line, _as_planes(out))
    return out[..., : image.shape[-1]]


def along_z(image: np.ndarray, taps: Sequence[float] | np.ndarray) -> np.ndarray:
    """A (..., z, y, x) image correlated with the taps along z, with mirrored faces."""
    if len(taps) == 1 and taps[0] == 1:
        return image
    depth, radius = image.shape[-3], len(taps) // 2
    sources = _mirrored(depth, radius, radius)
    out = np.zeros(image.shape, np.float32)
    for z in range(depth):  # a plane at a time stays in the cache
        for tap, source in zip(taps, sources[z:], strict=False):
            out[..., z, :, :] += np.float32(tap) * image[..., source, :, :]
    return out


def filtered(image: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Each plane correlated with a square kernel, mirrored at borders. Unlike an FFT, exact in tiles."""
    if taps.size == 1:
        return image if taps.item() == 1 else image * np.float32(taps.item())
    out = np.empty(image.shape, np.float32)
    for plane in np.ndindex(image.shape[:-2]):
        padded = laid_out(image[plane], (len(taps) // 2,) * 4)
        result = buffer(image.shape[-2], padded.shape[1])
        _correlate(padded, taps.astype(np.float32), result)
        out[plane] = result[:, : image.shape[-1]]
    return out


def _as_planes(image: np.ndarray) -> np.ndarray:
    return image.reshape(-1, *image.shape[-2:])


def mixed(matrix: np.ndarray, image: np.ndarray) -> np.ndarray:
    """A matrix applied to each pixel's channels. BLAS would round differently at the ends of rows."""
    if matrix.shape == (1, 1) and matrix[0, 0] == 1:
        return image
    out = np.zeros((len(matrix), *image.shape[1:]), np.float32)
    for row, column in zip(*np.nonzero(matrix), strict=True):
        out[row] += np.float32(matrix[row, column]) * image[column]
    return out


class Polyline:
    """The piecewise linear map of each knot to its image, straight beyond the outer ones. NaN stays."""

    def __init__(self, knots: np.ndarray, images: np.ndarray) -> None:
        slopes = np.diff(images) / np.diff(knots)
        self.offset = images[0] - slopes[0] * knots[0]
        self.slope = slopes[0]
        self.hinges = np.stack([knots[1:-1], np.diff(slopes)], axis=1).astype(np.float32)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        out = buffer(*np.shape(values))
        out[...] = values
        _bend(out.reshape(-1), self.offset, self.slope, self.hinges)
        return out


@kernel
def _bend(values: np.ndarray, offset: float, slope: float, hinges: np.ndarray) -> None:
    for at in range(0, values.size, LANES):
        value = load(values, at)
        total = fma(value, splat(slope), splat(offset))
        for n in range(len(hinges)):
            total = fma(maximum(value - splat(hinges[n, 0]), splat(0)), splat(hinges[n, 1]), total)
        store(values, at, total)


@kernel
def _filter_rows(padded: np.ndarray, taps: np.ndarray, line: np.ndarray, out: np.ndarray) -> None:
    channels, height, stride = out.shape
    for channel in range(channels):
        for y in range(height):
            row = (channel * padded.shape[1] + y) * stride
            for x in range(0, stride, LANES):
                total = splat(0)
                for n in range(len(taps)):
                    total = fma(splat(taps[n]), load(padded, row + n * stride + x), total)
                store(line, x, total)
            for x in range(0, stride, LANES):
                total = splat(0)
                for n in range(len(taps)):
                    total = fma(splat(taps[n]), load(line, x + n), total)
                store(out, (channel * height + y) * stride + x, total)


@kernel
def _correlate(padded: np.ndarray, taps: np.ndarray, out: np.ndarray) -> None:
    stride = out.shape[1]
    for at in range(0, out.size, LANES):
        total = splat(0)
        for y in range(len(taps)):
            row = splat(0)
            for x in range(len(taps)):
                row = fma(splat(taps[y, x]), load(padded, at + y * stride + x), row)
            total += row
        store(out, at, total)


@kernel
def interpolate(start: np.ndarray, end: np.ndarray, share: float, out: np.ndarray) -> None:
    """out = start + share (end - start), on laid-out arrays."""
    for at in range(0, out.size, LANES):
        value = load(start, at)
        store(out, at, fma(load(end, at) - value, splat(share), value))
