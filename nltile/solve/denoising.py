"""Denoising: make the noise white and of unit variance, apply the model, and undo the transforms."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nltile.engine.recipe import ESTIMATE, Reader, Reduction
from nltile.images.header import Header
from nltile.kernels.planes import bell, filtered, mixed, smoothed
from nltile.models.protocol import Model, Sums
from nltile.noise import missing
from nltile.noise.channels import Family, spans
from nltile.noise.model import NoiseModel
from nltile.solve.planar import Planar, residuals, tuned
from nltile.solve.units import Units, completed
from nltile.tiling.box import Box, Halo
from nltile.tiling.frame import Frame

# Whatever the curve gets wrong, means over this width are the input's. That lets 2% of the noise back.
MEAN_TAPS = bell(28, 12)
STRIP_PIXELS = 1 << 16


@dataclass(frozen=True)
class Denoising(Planar):
    header: Header
    model: Model
    noise: NoiseModel
    strength: float

    @property
    def families(self) -> list[Family]:
        return self.noise.families if self.strength else []

    @property
    def units(self) -> Units:
        return Units(self.header, [curve.centre for curve in self.noise.curves], self.noise.sigmas)

    @property
    def unit(self) -> float:
        return max(self.noise.sigmas) * self.strength

    @property
    def rounds(self) -> int:
        return self.model.rounds if self.families else 1

    @property
    def margin(self) -> Halo:
        means = len(MEAN_TAPS) // 2 * any(curve.gain for curve in self.noise.curves)
        return Halo.flat(self._filter_radius + means)

    @property
    def halo(self) -> Halo:
        return Halo.flat(self.model.halo + self._filter_radius + missing.REACH * self.header.may_lack_pixels)

    @property
    def _filter_radius(self) -> int:
        return max((len(whiten) // 2 for whiten, _ in self._filters), default=0)

    @property
    def piece_channels(self) -> int:
        return sum(len(family.channels) for family in self.families)

    @property
    def bytes_per_pixel(self) -> int:
        together = max((len(family.channels) for family in self.families), default=1)
        stored = self.header.channels * (4 + 3 * np.dtype(self.header.dtype).itemsize)
        return self.model.bytes_per_pixel(together) + 8 * together + stored

    def reductions(self, number: int) -> list[Reduction]:
        return residuals(number)

    def restore_plane(self, read: Reader, frame: Frame, number: int) -> tuple[np.ndarray, Sums]:
        """Pieces hold what the model removes, so an imperfect inverse filter blurs that, not the image."""
        pixels = read("input", frame.read)
        tuning = tuned(self.model.tune, read, number)
        piece = np.empty((self.piece_channels, *frame.keep.plane_shape), np.float32)
        sums = []
        for family, part in spans(self.families):
            if all(_is_blank(pixels[channel]) for channel in family.channels):
                piece[part] = 0
                continue
            noisy = self.whitened(pixels, family, part)
            estimate = noisy - read(ESTIMATE, frame.read)[part] if number else None
            result, family_sums = self.model.denoise(noisy, estimate, frame, tuning)
            np.subtract(noisy[frame.keep.in_plane(frame.read)], result, out=piece[part])
            sums.append(family_sums)
        return piece, tuple(map(sum, zip(*sums, strict=True)))

    def finish_plane(self, read: Reader, estimate: np.ndarray, box: Box) -> np.ndarray:
        pixels = read("input", box).copy()
        for family, part in spans(self.families):
            removed = mixed(np.array(family.basis).T, self._filter(estimate[part], part, undo=True))
            for channel, noise in zip(family.channels, removed, strict=True):
                curve = self.noise.curves[channel]
                values = self.units.working(pixels, [channel])[0]
                known = values == values
                result = np.empty_like(values)
                for rows in _strips(values):
                    result[rows] = curve.restore(curve.stabilise(values[rows]) - noise[rows])
                if curve.gain:
                    result += _local_mean(values - result, known)
                self.units.put(pixels, channel, result, known)
        return pixels

    def in_one_round(self, read: Reader, box: Box) -> np.ndarray:
        """The result over a box of a plane, for a model that needs no more."""
        whole = self.header.box.at(0)
        keep = box.grown(self.margin) & whole
        removed, _ = self.restore_plane(read, Frame(keep.grown(self.halo) & whole, keep, box), 0)
        return self.finish_plane(read, removed, keep)[box.in_plane(keep)]

    def whitened(self, pixels: np.ndarray, family: Family, part: slice) -> np.ndarray:
        """A family's components, as the model sees them."""
        values = self.units.working(pixels, family.channels)
        for plane, channel in zip(values, family.channels, strict=True):
            for rows in _strips(plane):
                plane[rows] = self.noise.curves[channel].stabilise(plane[rows])
        return self._filter(mixed(np.array(family.basis), completed(values)[0]), part, undo=False)

    def _filter(self, components: np.ndarray, part: slice, *, undo: bool) -> np.ndarray:
        pairs = self._filters[part]
        planes = [filtered(plane, pair[undo]) for plane, pair in zip(components, pairs, strict=True)]
        return planes[0][None] if len(planes) == 1 else np.stack(planes)

    @cached_property
    def _filters(self) -> list[tuple[np.ndarray, np.ndarray]]:
        pairs = [spectrum.filters() for spectrum in self.noise.spectra] if self.strength else []
        return [(whiten / self.strength, colour * self.strength) for whiten, colour in pairs]


def _strips(plane: np.ndarray) -> list[slice]:
    """Rows few enough for NumPy's temporary arrays to stay in the cache."""
    count = max(STRIP_PIXELS // plane.shape[1], 1)
    return [slice(top, top + count) for top in range(0, len(plane), count)]


def _local_mean(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    if known.all():  # the weight is then the same everywhere
        return smoothed(values[None], MEAN_TAPS)[0] / smoothed(np.ones((1, 1, 1), np.float32), MEAN_TAPS)[0]
    total, weight = smoothed(np.stack([np.where(known, values, 0), known], dtype=np.float32), MEAN_TAPS)
    return total / np.maximum(weight, 1e-6)


def _is_blank(plane: np.ndarray) -> bool:
    """Constant, or all missing. A sparse look first settles it for nearly every other tile."""
    parts = plane[::32, ::32], plane
    return all(np.array_equal(p, np.broadcast_to(plane[0, 0], p.shape), equal_nan=True) for p in parts)
