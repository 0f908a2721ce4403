"""Denoising: make the noise white and of unit variance, apply the model, and undo the transforms."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nltile.engine.recipe import ESTIMATE, Reader, Reduction
from nltile.images.header import Header
from nltile.kernels.planes import along_z, bell, filtered, mixed, smoothed
from nltile.models.protocol import Form, Model, Sums
from nltile.noise import across_planes, missing
from nltile.noise.channels import Family, spans
from nltile.noise.model import NoiseModel
from nltile.solve.planar import Stackable, residuals, tuned
from nltile.solve.units import Units, completed
from nltile.tiling.box import Box, Halo
from nltile.tiling.frame import Frame

# Whatever the curve gets wrong, means over this width are the input's. That lets 2% of the noise back.
MEAN_TAPS = bell(28, 12)
CUBE_MEAN_TAPS = bell(9, 4)  # the same share, along three axes
STRIP_PIXELS = 1 << 16


@dataclass(frozen=True)
class Denoising(Stackable):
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
        means = Halo(*(len(taps) // 2 for taps in self._mean_taps))
        return self._filter_halo.plus(means if any(curve.gain for curve in self.noise.curves) else Halo())

    @property
    def halo(self) -> Halo:
        filling = Halo.flat(missing.REACH * self.header.may_lack_pixels)
        return self.model.halos.plus(self._filter_halo).plus(filling)

    @property
    def _mean_taps(self) -> tuple[tuple[float, ...], ...]:
        return (CUBE_MEAN_TAPS,) * 3 if self.model.form is Form.CUBES else ((1,), MEAN_TAPS, MEAN_TAPS)

    @property
    def _filter_halo(self) -> Halo:
        radius = max((len(whiten) // 2 for whiten, _ in self._filters), default=0)
        return Halo(len(self._z_filters[0]) // 2, radius, radius)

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
        piece = np.empty((self.piece_channels, *frame.keep.cut(pixels, frame.read).shape[1:]), np.float32)
        sums = []
        for family, part in spans(self.families):
            if all(_is_blank(pixels[channel]) for channel in family.channels):
                piece[part] = 0
                continue
            noisy = self.whitened(pixels, family, part)
            estimate = noisy - read(ESTIMATE, frame.read)[part] if number else None
            result, family_sums = self.model.denoise(noisy, estimate, frame, tuning)
            np.subtract(frame.keep.cut(noisy, frame.read), result, out=piece[part])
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
                    result += _local_mean(values - result, known, *self._mean_taps[:2])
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
        return along_z(planes[0][None] if len(planes) == 1 else np.stack(planes), self._z_filters[undo])

    @cached_property
    def _z_filters(self) -> tuple[np.ndarray, np.ndarray]:
        """Only cubes may mix planes."""
        return across_planes.filters(self.noise.along_z if self.model.form is Form.CUBES else [])

    @cached_property
    def _filters(self) -> list[tuple[np.ndarray, np.ndarray]]:
        pairs = [spectrum.filters() for spectrum in self.noise.spectra] if self.strength else []
        return [(whiten / self.strength, colour * self.strength) for whiten, colour in pairs]


def _strips(values: np.ndarray) -> list[tuple[int | slice, ...]]:
    """Rows of a plane, few enough for NumPy's temporary arrays to stay in the cache."""
    *planes, height, width = values.shape
    count = max(STRIP_PIXELS // width, 1)
    return [(*z, slice(top, top + count)) for z in np.ndindex(*planes) for top in range(0, height, count)]


def _local_mean(
    values: np.ndarray, known: np.ndarray, deep: tuple[float, ...], taps: tuple[float, ...]
) -> np.ndarray:
    def mean(image: np.ndarray) -> np.ndarray:
        return along_z(smoothed(image, taps), deep)

    if known.all():  # the weight is then the same everywhere
        return mean(values) / mean(np.ones((1,) * values.ndim, np.float32))
    total, weight = mean(np.stack([np.where(known, values, 0), known], dtype=np.float32))
    return total / np.maximum(weight, 1e-6)


def _is_blank(values: np.ndarray) -> bool:
    """Constant, or all missing. A sparse look first settles it for nearly every other tile."""
    parts = values[..., ::32, ::32], values
    return all(np.array_equal(p, np.broadcast_to(values.flat[0], p.shape), equal_nan=True) for p in parts)
