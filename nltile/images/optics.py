"""What a file says of the microscope."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

# Refractive indices in green light. Glycerol is the 80% mixture that objectives are made for.
IMMERSIONS = {"air": 1.0, "water": 1.333, "silicone": 1.406, "glycerol": 1.456, "oil": 1.515}
SPELLINGS = {"dry": "air", "glyc": "glycerol", "sil": "silicone"}
AIRY_DIAMETER = 1.22  # in wavelengths over NA
SMALLEST_PINHOLE = 5.0  # µm; none is made so small, so less is its size in the specimen


@dataclass(frozen=True)
class Optics:
    """Of one channel. The names are those of a PSF's description, and None is unknown."""

    na: float | None = None
    n: float | None = None  # the immersion's refractive index
    wavelength: float | None = None  # of the emission, in nm
    excitation: float | None = None  # nm
    pinhole: float | None = None  # its diameter in Airy units

    def known(self) -> dict[str, float]:
        return {name: value for name, value in asdict(self).items() if value is not None}

    def with_pinhole(self, diameter: Any, magnification: Any) -> "Optics":
        """From µm. Files do not say how much the scanner magnifies, so only the objective is allowed for."""
        size = positive(diameter)
        zoom = 1 if size and size < SMALLEST_PINHOLE else positive(magnification)
        if not (size and zoom and self.na and self.wavelength):
            return self
        return replace(self, pinhole=1000 * size / zoom / (AIRY_DIAMETER * self.wavelength / self.na))

    def __str__(self) -> str:
        return ",".join(f"{name}={value:.4g}" for name, value in self.known().items())


def positive(value: Any) -> float | None:
    """Files write what they do not know as nothing, as 0, as -1 or as a word."""
    try:
        return float(value) if 0 < float(value) < math.inf else None
    except (TypeError, ValueError):
        return None


def index_of(immersion: str | None) -> float | None:
    word = (immersion or "").lower()
    names = SPELLINGS | {name: name for name in IMMERSIONS}
    return next((IMMERSIONS[name] for start, name in names.items() if word.startswith(start)), None)


def stated(
    na: Any = None, n: Any = None, wavelength: Any = None, excitation: Any = None, pinhole: Any = None
) -> Optics:
    """From a file's text or numbers."""
    return Optics(*map(positive, (na, n, wavelength, excitation, pinhole)))
