"""Patch distances between every pixel of a strip and its neighbour at one offset.

Channels and taps come as tuples, so the compiler knows their number and unrolls the loops over them.
The planes of a stack lie one below the other, each with its margins, so a step in z is a long one in y.
"""

from typing import NamedTuple

import numpy as np

from nltile.kernels.compiling import inner
from nltile.kernels.planes import Margins, bell, laid_out
from nltile.kernels.simd import (
    LANES,
    REGISTER,
    Vector,
    fma,
    load,
    run_between,
    shift_in,
    slide,
    splat,
    splat_at,
    splat_each,
    store,
    store_register,
)

# A strip is one vector wide. At this height, it and its search window stay near the first-level cache.
STRIP_ROWS = 32
FAR = 1e30  # the distance to a neighbour outside the image

Planes = tuple[np.ndarray, ...]


class Comparison(NamedTuple):
    """A guide with margins, and how its patches are compared."""

    guide: Planes
    taps: tuple[float, ...]  # along y and along x; the middle one is 1
    z_taps: tuple[float, ...]  # the same along z; a flat patch has one
    plane_rows: int  # from one plane to the next
    outside_rows: np.ndarray  # FAR in the margins, and zero in the image
    outside_columns: np.ndarray

    def steps(self, offsets: np.ndarray) -> np.ndarray:
        """Offsets (dz, dy, dx) as the kernels take them: rows and columns."""
        return offsets @ np.array([(self.plane_rows, 0), (1, 0), (0, 1)])


def margins_for(reach: int) -> Margins:
    """Room for patches this far off, for a strip at each end, and for reading two rows ahead."""
    return reach, 2 * LANES + reach, reach + 2, LANES + reach


def as_stack(image: np.ndarray) -> np.ndarray:
    """A (channel, y, x) image as a stack of one plane. A stack stays as it is."""
    return image if image.ndim == 4 else image[:, None]


def as_rows(stack: np.ndarray) -> Planes:
    """Each channel of a laid-out stack, with its planes one below the other."""
    return tuple(channel.reshape(-1, stack.shape[-1]) for channel in stack)


def comparison(
    guide: np.ndarray, margins: Margins, patch: int, taper: float, unit: float, *, cubes: bool = False
) -> Comparison:
    """Distances will be means, under a Gaussian of width `taper`, of squared differences over `unit`²."""
    guide = as_stack(guide)
    channels, depth, height, width = guide.shape
    front = patch // 2 if cubes else 0
    taps, z_taps = np.array(bell(patch // 2, taper)), np.array(bell(front, taper))
    top, left, bottom, right = margins
    planes = laid_out(guide, margins, planes=(front, front))
    # This saves a multiplication in each sum.
    planes *= np.float32(taps.max() * z_taps.max() ** 0.5 / (unit * channels**0.5))
    rows, columns = (
        np.repeat(np.array([FAR, 0, FAR], np.float32), sizes)
        for sizes in ((top, height, bottom), (left, width, right))
    )
    return Comparison(
        as_rows(planes[:, front:]),  # the mirrored planes in front lie at negative rows
        tuple(taps / taps.max()),
        tuple(z_taps / z_taps.max()),
        len(rows),
        np.tile(rows, depth),
        columns,
    )


@inner
def _over_channels(guide: Planes, at: int, offset: int) -> Vector:
    difference = load(guide[0], at) - load(guide[0], at + offset)
    total = difference * difference
    for channel in range(1, len(guide)):
        difference = load(guide[channel], at) - load(guide[channel], at + offset)
        total = fma(difference, difference, total)
    return total


@inner
def _squared_difference(patches: Comparison, at: int, offset: int) -> Vector:
    """Summed over the channels, and over the planes of a patch."""
    guide, taps = patches.guide, patches.z_taps
    radius = len(taps) // 2
    total = _over_channels(guide, at, offset)
    for n in range(radius):
        away = (radius - n) * patches.plane_rows * guide[0].shape[1]
        pair = _over_channels(guide, at - away, offset) + _over_channels(guide, at + away, offset)
        total = fma(pair, splat(taps[n]), total)
    return total


@inner
def _weighted(values: tuple, taps: tuple) -> Vector:
    """The taps are symmetric, so opposite values share a multiplication."""
    radius = len(taps) // 2
    total = values[radius]
    for n in range(radius):
        total = fma(values[n] + values[2 * radius - n], taps[n], total)
    return total


@inner
def _register_distances(
    patches: Comparison,
    top: int,
    left: int,
    rows: int,
    step: tuple[int, int],
    handicap: float,
    carry: np.ndarray,
    out: np.ndarray,
    lane: int,
) -> None:
    """As much of a strip's width as one register holds, into `out` from `lane` on."""
    guide, taps, _, _, _, outside_columns = patches
    dy, dx = step
    stride = guide[0].shape[1]
    radius = len(taps) // 2
    at = (top - radius) * stride + left + radius
    offset = dy * stride + dx
    extra = splat(handicap) + load(outside_columns, left) + load(outside_columns, left + dx)
    # Where `carry` holds all the columns of a register's patches, loads are cheaper than shuffles.
    first = LANES - REGISTER - 2 * radius
    window = weights = splat_each(taps)
    for _ in range(len(taps)):
        window = window[1:] + (_squared_difference(patches, at, offset),)  # noqa: RUF005 (Numba needs the sum)
        at += stride
    columns = _weighted(window, weights)
    window = window[1:] + (_squared_difference(patches, at, offset),)  # noqa: RUF005
    # Each of the three steps works on a row of its own, so that none waits for another.
    for y in range(0, rows * LANES, LANES):
        before = load(carry, y)
        if first < 0:
            store_register(out, y + lane, _weighted(slide(before, columns, taps), weights) + extra)
        store(carry, y, shift_in(before, columns))
        columns = _weighted(window, weights)
        at += stride
        window = window[1:] + (_squared_difference(patches, at, offset),)  # noqa: RUF005
    if first >= 0:
        for y in range(0, rows * LANES, LANES):
            window = window[1:] + (load(carry, y + first),)  # noqa: RUF005
            for n in range(2, len(taps), 2):
                run = load(carry, y + first + n)
                window = window[1:] + (run_between(window[-1], run),)  # noqa: RUF005
                window = window[1:] + (run,)  # noqa: RUF005
            store_register(out, y + lane, _weighted(window, weights) + extra)


@inner
def strip_distances(
    patches: Comparison,
    top: int,
    left: int,
    rows: int,
    dy: int,
    dx: int,
    handicap: float,
    carry: np.ndarray,
    out: np.ndarray,
) -> None:
    """Distance + handicap into `out` (rows, 16), and at least FAR for a pair that is not in the image.

    Strips are visited from left to right: `carry` brings the column sums of the one before, so the first
    strip's result is not valid. Direct sums, unlike running ones, do not depend on where a tile starts
    and cannot be ruined by one very bright pixel.
    """
    for lane in range(0, LANES, REGISTER):
        _register_distances(patches, top, left + lane, rows, (dy, dx), handicap, carry, out, lane)
    outside_rows = patches.outside_rows
    if outside_rows[top + dy] or outside_rows[top + dy + rows - 1]:
        for y in range(rows):
            store(out, y * LANES, load(out, y * LANES) + splat_at(outside_rows, top + dy + y))
