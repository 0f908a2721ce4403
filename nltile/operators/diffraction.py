"""The PSF of a perfect objective, by Richards and Wolf's integral (Proc. R. Soc. A 253, 1959).

For unpolarised light the intensity is |I₀|² + 2|I₁|² + |I₂|², where, with k = 2πn/λ and sin α = NA/n,

    Iₘ(r, z) = ∫₀^α √cos θ  sin θ  gₘ(θ)  Jₘ(k r sin θ)  exp(i k z cos θ) dθ

and g = (1 + cos θ, sin θ, 1 − cos θ). It is not scaled plane by plane: each gets the light that falls on it.
All lengths are in µm.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

AIRY_DIAMETER = 1.22  # in wavelengths over NA
# A cone of light never ends. Under this share of the peak it is a haze with no detail left to restore.
FAINTEST = 1e-4
MOST_VOXELS = 2**24  # which only far too fine a sampling asks for
TABLE_STEPS = 32  # to a wavelength over NA, so that linear interpolation errs by under 0.3% of the peak
PIXEL_STEPS = 16  # likewise, four times as many as Nyquist asks


@dataclass(frozen=True)
class Microscope:
    na: float
    n: float
    emission: float
    excitation: float | None = None  # for a confocal one
    pinhole: float = 1.0  # in Airy units

    @property
    def detail(self) -> float:
        return min(self.emission, self.excitation or math.inf) / self.na

    @property
    def radius(self) -> float:
        """Of a disk over which the light of the focus, when spread, is the faintest that is kept."""
        return self.emission / (math.pi * self.na) / math.sqrt(FAINTEST)

    @property
    def depth(self) -> float:
        """The defocus at which half of the pupil's rays pass outside that disk."""
        return self.radius / math.tan(math.asin(self.na / self.n / math.sqrt(2)))

    def kernel(self, voxel: tuple[float, ...], reach: tuple[int, ...]) -> np.ndarray:
        """(z, y, x), with at most `reach` voxels either side of the focus. Pixels gather over their area."""
        wanted = np.minimum(np.ceil(np.divide((self.depth, self.radius, self.radius), voxel)), reach)
        excess = max(np.prod(2 * wanted + 1) / MOST_VOXELS, 1) ** (1 / 3)
        planes, rows, columns = (int(count / excess) + 1 for count in wanted)
        y, x = self._within_pixels(rows, voxel[1]), self._within_pixels(columns, voxel[2])
        distances = np.hypot(y[:, :, None, None], x)
        step = self.detail / TABLE_STEPS
        radii = np.arange(0, distances.max() + 2 * step, step)
        defocus = np.arange(planes) * voxel[0]
        table = self.intensity(radii, defocus[defocus <= self.depth])
        octant = np.stack([np.interp(distances, radii, row).mean(axis=(1, 3)) for row in table])
        last = np.argwhere(octant >= FAINTEST * octant.max()).max(axis=0)
        octant = octant[tuple(slice(end + 1) for end in last)]
        return np.pad(octant, [(end, 0) for end in last], "reflect")

    def intensity(self, radii: np.ndarray, defocus: np.ndarray) -> np.ndarray:
        """(defocus, radius). The radii go up from 0 in equal steps."""
        if self.excitation is None:
            return self._focused(self.emission, radii, defocus)
        return self._focused(self.excitation, radii, defocus) * self._through_pinhole(radii, defocus)

    def _within_pixels(self, count: int, size: float) -> np.ndarray:
        steps = math.ceil(PIXEL_STEPS * size / self.detail)
        return size * (np.arange(count)[:, None] + (np.arange(steps) + 0.5) / steps - 0.5)

    def _focused(self, wavelength: float, radii: np.ndarray, defocus: np.ndarray) -> np.ndarray:
        k = 2 * math.pi * self.n / wavelength
        aperture = math.asin(self.na / self.n)
        # Gauss's rule converges once it has a node for every two radians that the phase turns.
        turn = k * aperture * (radii[-1] + np.abs(defocus).max() * math.sin(aperture))
        nodes, weights = special.roots_legendre(int(turn / 2) + 24)
        sin, cos = np.sin((nodes + 1) * aperture / 2), np.cos((nodes + 1) * aperture / 2)
        waves = np.exp(1j * k * np.outer(defocus, cos)) * weights * np.sqrt(cos) * sin
        across = k * np.outer(sin, radii)
        j0, j1 = special.j0(across), special.j1(across)
        j2 = np.divide(2 * j1, across, out=np.ones_like(j1), where=across > 0) - j0
        fields = (waves * (1 + cos)) @ j0, (waves * sin * math.sqrt(2)) @ j1, (waves * (1 - cos)) @ j2
        return np.sum(np.abs(fields) ** 2, axis=0)

    def _through_pinhole(self, radii: np.ndarray, defocus: np.ndarray) -> np.ndarray:
        """The emission's mean over a disk whose centre is at each radius."""
        size = self.pinhole * AIRY_DIAMETER * self.emission / self.na / 2
        count = math.ceil(PIXEL_STEPS * size / self.detail) + 4
        nodes, weights = special.roots_legendre(count)
        rings = (nodes[:, None] + 1) / 2
        shares = np.repeat(weights * rings[:, 0], count) / count
        points = size * (rings * np.exp(1j * math.pi * (np.arange(count) + 0.5) / count)).ravel()
        step = radii[1]
        wider = np.arange(0, radii[-1] + size + 3 * step, step)
        mixing = np.zeros((len(radii), len(wider)))
        for row, radius in zip(mixing, radii, strict=True):
            beyond, below = np.modf(np.abs(points - radius) / step)
            row += np.bincount(below.astype(int), shares * (1 - beyond), len(wider))
            row += np.bincount(below.astype(int) + 1, shares * beyond, len(wider))
        return self._focused(self.emission, wider, defocus) @ mixing.T
