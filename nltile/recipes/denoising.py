"""Denoising: scale to unit noise, rotate each family of channels, apply the model, and undo both."""

from dataclasses import dataclass

import numpy as np

from nltile.box import Box
from nltile.engine.recipe import Reader
from nltile.images.header import Header
from nltile.kernels.planes import mixed
from nltile.models.protocol import Frame, Model, Sums, Tuning
from nltile.noise import missing
from nltile.noise.channels import Family, spans
from nltile.recipes.survey import Survey
from nltile.recipes.units import Units


@dataclass(frozen=True)
class Denoising:
    header: Header
    model: Model
    survey: Survey
    strength: float
    overview = None

    @property
    def families(self) -> list[Family]:
        return [
            f for f in self.survey.families if self.strength and all(self.survey.sigma[c] for c in f.channels)
        ]

    @property
    def units(self) -> Units:
        return Units(
            self.header.dtype, self.survey.centre, [sigma * self.strength for sigma in self.survey.sigma]
        )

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
        pixels, piece, sums = (
            read("input", frame.read),
            np.empty((self.piece_channels, *frame.keep.shape), np.float32),
            [],
        )
        for family, part in spans(self.families):
            values = self.units.working(pixels, family.channels)
            unknown = np.isnan(values)
            noisy = mixed(
                np.array(family.basis), missing.filled(values, unknown) if unknown.any() else values
            )
            del values, unknown
            piece[part], family_sums = self.model.denoise(
                noisy, None if estimate is None else estimate[part], frame, tuning
            )
            sums.append(family_sums)
        return piece, tuple(map(sum, zip(*sums, strict=True)))

    def finish(self, read: Reader, estimate: np.ndarray, box: Box) -> np.ndarray:
        pixels, units = read("input", box).copy(), self.units
        for family, part in spans(self.families):
            for channel, values in zip(
                family.channels, mixed(np.array(family.basis).T, estimate[part]), strict=True
            ):
                known = ~np.isnan(units.working(pixels, [channel])[0])
                np.copyto(pixels[channel], units.stored(values, channel), where=known)
        return pixels
