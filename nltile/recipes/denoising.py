"""Denoising: scale to unit noise, rotate each family of channels, apply the model, and undo both."""

from dataclasses import dataclass

import numpy as np

from nltile.box import Box
from nltile.engine.recipe import Reader
from nltile.images.header import Header, quantised
from nltile.kernels.planes import mixed
from nltile.models.protocol import Frame, Model, Sums, Tuning
from nltile.noise import missing
from nltile.noise.channels import Family
from nltile.recipes.survey import Survey

FURTHEST = 1e7  # in σ; float32 cannot resolve the noise of a pixel beyond, so it is passed through


@dataclass(frozen=True)
class Denoising:
    header: Header
    model: Model
    survey: Survey
    strength: float

    @property
    def families(self) -> list[Family]:
        return self.survey.families if self.strength else []

    @property
    def rounds(self) -> int:
        return self.model.rounds if self.families else 1

    @property
    def halo(self) -> int:
        return self.model.halo + missing.REACH * (np.dtype(self.header.dtype).kind == "f")

    @property
    def piece_channels(self) -> int:
        return sum(len(family.channels) for family in self.families)

    @property
    def bytes_per_pixel(self) -> int:
        together = max((len(family.channels) for family in self.families), default=1)
        stored = self.header.channels * (4 + 3 * np.dtype(self.header.dtype).itemsize)
        return self.model.bytes_per_pixel(together) + 4 * together + stored

    def tune(self, last: Tuning | None, totals: Sums) -> Tuning:
        return self.model.tune(last, totals)

    def restore(
        self, read: Reader, estimate: np.ndarray | None, frame: Frame, tuning: Tuning
    ) -> tuple[np.ndarray, Sums]:
        pixels = read("input", frame.read)
        piece, sums, first = np.empty((self.piece_channels, *frame.keep.shape), np.float32), [], 0
        for family in self.families:
            part = slice(first, first := first + len(family.channels))
            before = None if estimate is None else estimate[part]
            piece[part], family_sums = self.model.denoise(
                self._working(pixels, family), before, frame, tuning
            )
            sums.append(family_sums)
        return piece, tuple(map(sum, zip(*sums, strict=True)))

    def finish(self, read: Reader, estimate: np.ndarray, box: Box) -> np.ndarray:
        pixels, first = read("input", box).copy(), 0
        for family in self.families:
            part = slice(first, first := first + len(family.channels))
            for channel, values in zip(
                family.channels, mixed(np.array(family.basis).T, estimate[part]), strict=True
            ):
                centre, sigma = self._units(channel)
                known = np.abs(self._scaled(pixels, channel)) < FURTHEST
                np.copyto(pixels[channel], quantised(values * sigma + centre, self.header.dtype), where=known)
        return pixels

    def _working(self, pixels: np.ndarray, family: Family) -> np.ndarray:
        scaled = np.stack([self._scaled(pixels, channel) for channel in family.channels])
        unknown = ~(np.abs(scaled) < FURTHEST)
        return mixed(np.array(family.basis), missing.filled(scaled, unknown) if unknown.any() else scaled)

    def _scaled(self, pixels: np.ndarray, channel: int) -> np.ndarray:
        centre, sigma = self._units(channel)
        with np.errstate(all="ignore"):
            return ((pixels[channel] - centre) / sigma).astype(np.float32, copy=False)

    def _units(self, channel: int) -> tuple[np.floating, np.floating]:
        """In a precision that holds every value of the image."""
        exact = np.promote_types(self.header.dtype, np.float32).type
        sigma = min(max(self.survey.sigma[channel] * self.strength, 1e-37), 1e37)
        return exact(self.survey.centre[channel]), exact(sigma)
