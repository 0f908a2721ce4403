"""From what a detector recorded to line integrals. A slice needs only its own row of each frame."""

from dataclasses import dataclass

import numpy as np

from nltile.engine.recipe import Reader
from nltile.errors import InputError
from nltile.images.header import Header
from nltile.operators.centring import WIDEST_GAP, mirror_centre, opposite_pairs
from nltile.solve.sample import measurable
from nltile.tiling.box import Box

DARKEST = 1e-6  # transmission
DEAD = 0.05  # of the light that the pixels or frames around get
FRAMES_AT_ONCE = 16
BANDS = 4  # of slices, in which the centre is looked for
BAND_DEPTH = 16

Levels = tuple[np.ndarray, np.ndarray] | None


@dataclass(frozen=True)
class Detector:
    """The input's y is the angle, and its z the detector's row. Flats and darks are (frame, row, x)."""

    header: Header
    fields: dict[str, Header]  # of the flats and the darks, where there are any
    open_beam: float = 0.0  # without flats; zero if the data are line integrals already

    def lines(self, read: Reader, box: Box) -> np.ndarray:
        """Of a box, as (channel, z, angle, x), with NaN where nothing was measured."""
        return self.attenuation(self._pixels(read, box), self.levels(read, box))

    def levels(self, read: Reader, box: Box) -> Levels:
        """The dark level, and what the open beam adds to it or NaN for a dead pixel; as (z, 1, x)."""
        if not self.fields:
            return None
        flat = self._mean(read, "flats", box)
        dark = self._mean(read, "darks", box) if "darks" in self.fields else np.zeros_like(flat)
        response = np.nan_to_num(flat - dark)
        least = DEAD * np.maximum(np.percentile(response, 75, axis=-1, keepdims=True), 0)
        response[response <= least] = np.nan
        return dark[..., box.left : box.right], response[..., box.left : box.right]

    def attenuation(self, pixels: np.ndarray, levels: Levels) -> np.ndarray:
        """A ray that left no light says only that it met much, so it counts as missing.

        So do a pixel and a frame that are far darker than those on both sides: they saw no beam.
        """
        if levels is None and not self.open_beam:
            return pixels
        dark, response = levels or (0, self.open_beam)
        transmission = (pixels - dark) / response
        lit = (transmission > DARKEST) & ~_is_dip(transmission, -1)
        lit &= ~_is_dip(np.nan_to_num(transmission).mean(axis=-1, keepdims=True), -2)
        return -np.log(np.where(lit, transmission, np.nan))

    def centre(self, read: Reader, degrees: np.ndarray) -> float:
        """The position of the axis, from a few projections in a few bands of slices."""
        if not (pairs := opposite_pairs(degrees)):
            raise InputError(
                f"No two angles are within {WIDEST_GAP:g}° of opposite, so the centre of rotation "
                "cannot be found; give it with --centre."
            )
        fronts, backs = [], []
        for band in self._bands():
            levels = self.levels(read, band)
            rows = {row for pair in pairs for side in pair for row in side}
            boxes = {
                row: Box.plane(row, 0, row + 1, band.right).at(band.front, band.shape[0]) for row in rows
            }
            seen = {row: self._profiles(read, box, levels) for row, box in boxes.items()}
            for pair in pairs:
                fronts.append(sum(weight * seen[row] for row, weight in pair.front.items()))
                backs.append(sum(weight * seen[row] for row, weight in pair.back.items()))
        if (centre := mirror_centre(np.vstack(fronts), np.vstack(backs))) is None:
            raise InputError(
                "Opposite projections do not mirror each other, so the centre of rotation cannot be found; "
                "check the angles, or give it with --centre."
            )
        return round(centre, 2)

    def _bands(self) -> list[Box]:
        whole = self.header.box
        if self.header.planes <= BANDS * BAND_DEPTH:
            return [whole]
        middles = (np.arange(BANDS) + 0.5) * self.header.planes / BANDS
        return [whole.at(int(middle) - BAND_DEPTH // 2, BAND_DEPTH) for middle in middles]

    def _profiles(self, read: Reader, box: Box, levels: Levels) -> np.ndarray:
        lines = bridged(self.attenuation(self._pixels(read, box), levels))
        return np.nan_to_num(lines).reshape(-1, box.right)

    def _pixels(self, read: Reader, box: Box) -> np.ndarray:
        return measurable(read("input", box), self.header)

    def _mean(self, read: Reader, name: str, box: Box) -> np.ndarray:
        header = self.fields[name]
        shape = box.shape[0], header.box.right
        rows = Box.plane(box.front, 0, box.front + shape[0], shape[1])
        if self.header.planes == 1:  # a detector of one row has a frame in each row of an image
            rows = header.box
        total, count = np.zeros((2, *shape))
        for first in range(0, header.planes, FRAMES_AT_ONCE):
            frames = rows.at(first, min(FRAMES_AT_ONCE, header.planes - first))
            values = measurable(read(name, frames), header).reshape(-1, *shape)
            total += np.nansum(values, axis=0)
            count += np.isfinite(values).sum(axis=0)
        return (total / np.where(count, count, np.nan))[:, None]


def _is_dip(light: np.ndarray, axis: int) -> np.ndarray:
    """Against the two places on either side, so that a dip may be two wide."""
    light = np.moveaxis(light, axis, 0)
    padded = np.pad(light, [(2, 2)] + [(0, 0)] * (light.ndim - 1), "reflect")
    around = np.fmin(np.fmax(padded[:-4], padded[1:-3]), np.fmax(padded[3:-1], padded[4:]))
    return np.moveaxis(light < DEAD * around, 0, axis)


def bridged(lines: np.ndarray) -> np.ndarray:
    """With straight lines along the detector across what is missing, however wide. Empty rows stay empty."""
    missing = np.isnan(lines)
    out = lines.copy()
    for row in map(tuple, np.argwhere(missing.any(axis=-1) & ~missing.all(axis=-1))):
        known = np.flatnonzero(~missing[row])
        out[row] = np.interp(np.arange(lines.shape[-1]), known, lines[row][known])
    return out
