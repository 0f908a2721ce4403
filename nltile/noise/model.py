"""All that is known of an image's noise."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from nltile.errors import InputError
from nltile.noise.channels import Family, spans
from nltile.noise.correlation import Correlation
from nltile.noise.curve import Curve
from nltile.noise.places import SIDE
from nltile.noise.spectrum import Colour, Spectrum

FORMAT = 2
STACK_FORMAT = 3  # the same, with `along_z`; only a model that has that needs it
SPECTRA = {1: ("correlations", Correlation), 2: ("spectra", Spectrum)}  # their key and kind in each format
LEAST_RATIO = 0.25  # scaling channels to equal noise stops here, or a clean one would swamp the rest
QUIETEST = 0.1  # a component's σ over its family's, for the same reason


@dataclass(frozen=True)
class NoiseModel:
    """Each channel's curve makes its noise constant. Then each family is rotated, and each of its components
    has a spectrum of its own, which also captures noise that the channels share.
    """

    curves: list[Curve]
    families: list[Family]  # of the channels that have noise
    spectra: list[Colour]  # of the families' components, in order
    format: int = FORMAT  # a model keeps the one that it was stored in, and with it its results
    along_z: list[float] = field(default_factory=list)  # the correlation with the planes 1, 2, … further on

    @staticmethod
    def from_json(stored: Any) -> NoiseModel:
        try:
            if stored["format"] > STACK_FORMAT:
                raise InputError("The noise model was written by a newer nltile; upgrade to use it.")
            format = min(stored["format"], FORMAT)
            key, kind = SPECTRA[format]
            curves = [Curve(**curve) for curve in stored["curves"]]
            families = [Family(**family) for family in stored["families"]]
            along_z = list(map(float, stored.get("along_z", [])))
            model = NoiseModel(curves, families, [kind(**part) for part in stored[key]], format, along_z)
            if model._is_sound():
                return model
        except InputError:
            raise
        except (TypeError, KeyError, ValueError):
            pass
        raise InputError("That is not a noise model; 'nltile info IN --noise-out FILE' writes one.")

    def to_json(self) -> dict[str, Any]:
        stored = asdict(self)
        stored[SPECTRA[self.format][0]] = stored.pop("spectra")
        if self.format == 1:
            for curve in stored["curves"]:
                del curve["bend"]
        if self.along_z:
            return stored | {"format": STACK_FORMAT}
        del stored["along_z"]
        return {"format": self.format} | stored

    def normalised(self) -> NoiseModel:
        """The same noise, with its level in the curves: a family's components have a mean variance of 1."""
        curves = list(self.curves)
        spectra = []
        for family, part in spans(self.families):
            level = float(np.sqrt(np.mean([spectrum.sigma**2 for spectrum in self.spectra[part]])))
            spectra += [replace(s, sigma=max(s.sigma / level, QUIETEST)) for s in self.spectra[part]]
            for channel in family.channels:
                curves[channel] = curves[channel].scaled(level)
        return replace(self, curves=curves, spectra=spectra)

    def as_white(self, factor: float) -> NoiseModel:
        """White noise of this many times the σ, at any brightness."""
        curves = [Curve(factor * curve.sigma, curve.centre) for curve in self.curves]
        return NoiseModel(curves, self.families, [Spectrum()] * len(self.spectra))

    def _is_sound(self) -> bool:
        parts: list[Any] = [*self.curves, *self.spectra]
        fields = [entry for part in parts for entry in asdict(part).items()]
        values = [value if name in ("bend", "cells") else float(value) for name, value in fields]
        members = [channel for family in self.families for channel in family.channels]
        noisy = [channel for channel, curve in enumerate(self.curves) if curve.sigma > 0]
        bends = [
            np.transpose(np.reshape(curve.bend, (len(curve.bend), 2))) for curve in self.curves if curve.bend
        ]
        cells = [np.array(part.cells) for part in self.spectra if isinstance(part, Spectrum) and part.cells]
        return bool(
            all(np.isfinite(value).all() for value in (*values, *(part.basis for part in self.families)))
            and all(np.shape(family.basis) == (len(family.channels),) * 2 for family in self.families)
            and all(0 <= share <= 1 for share in self.along_z)
            and sorted(members) == noisy
            and len(noisy) == len(self.spectra)
            and all(part.sigma > 0 for part in self.spectra)
            and all((np.diff(brightness) > 0).all() and (factors > 0).all() for brightness, factors in bends)
            and all(table.shape == (SIDE, SIDE) and (table > 0).all() for table in cells)
        )

    @property
    def sigmas(self) -> list[float]:
        """Each channel's deviation at its typical brightness."""
        return [curve.sigma for curve in self.curves]

    @property
    def ratios(self) -> list[float]:
        """Each channel's noise over the noisiest one's."""
        loudest = max(self.sigmas)
        return [max(sigma / loudest, LEAST_RATIO) if loudest else 1.0 for sigma in self.sigmas]

    def densities(
        self, channels: list[int], basis: np.ndarray, down: np.ndarray, across: np.ndarray
    ) -> np.ndarray:
        """As `Colour.density`, of these channels once they are scaled to unit noise and rotated."""
        rotation = np.zeros((len(basis), len(self.curves)))
        rotation[:, channels] = basis
        out = np.zeros((len(basis), len(down), len(across)))
        for family, part in spans(self.families):
            for row, spectrum in zip(family.basis, self.spectra[part], strict=True):
                shares = (rotation[:, family.channels] @ row * spectrum.sigma) ** 2
                out += shares[:, None, None] * spectrum.density(down, across)
        return out

    def describe(self, low: float, high: float) -> str:
        """In words, for an image with this range."""
        if not any(self.sigmas):
            return "no noise"
        parts = [f"σ {_listed(self.sigmas)}"]
        if any(curve.varies for curve in self.curves):
            dark, bright = (
                _listed([float(curve.deviation(level)) for curve in self.curves]) for level in (low, high)
            )
            parts.append(
                f"varying with brightness: σ {dark} at value {low:.4g}, σ {bright} at value {high:.4g}"
            )
        shared = max((max(part.neighbours) for part in self.spectra if not part.white), default=0)
        parts.append(f"correlated at up to {shared:.2f} between neighbours" if shared else "white")
        parts += [f"correlated at {share:.2f} between planes" for share in self.along_z[:1]]
        return "; ".join(parts)


def _listed(values: list[float]) -> str:
    return " / ".join(f"{value:.3g}" for value in (values[:1] if len(set(values)) == 1 else values))
