"""The step towards blurred counts of photons, for a volume.

With a variance v(z) that is linear in the brightness, the likelihood is Poisson's with an offset, and

    z ← z + v(z) Aᵀ[(f - A z) / v(A z)] / Aᵀ1

is Richardson and Lucy's iteration; with a constant v it is Landweber's. Dividing by Aᵀ1 lets the margin take
the light from outside (Bertero and Boccacci, A&A 2005). Each update is averaged with the model's image, held
over a floor, and sped up by Nesterov's momentum. No step depends on a tile's own norms, so tiles agree.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from nltile.kernels.deconvolution import advance, weigh_misfit
from nltile.operators.photons import Photons
from nltile.operators.volume_blur import VolumeBlur
from nltile.tiling.box import Box

FEWEST_ITERATIONS, MOST_ITERATIONS = 2, 32  # of a call; they bound its time
MOST_MOMENTUM = 0.9
# Of a step under even noise; with momentum, 4/3 would diverge. Under photons any more than 1 can, in a cone.
RELAXATION = 1.25
UNSEEN = 1e-3  # a voxel of which the data hold a smaller share of the light hardly moves
# Fitted by benchmarks/fit/stacks.py.
ITERATIONS = 0.8  # times the root of the condition number
CARRIED = 0.7  # the share of the last call's change that the next one starts with
SLACK = 0.15  # under the floor, times the root of the step: a model misjudges noise that is cut off


class RichardsonLucy:
    """One channel, over the blur's domain. Beyond that, the margin continues the model's image."""

    def __init__(
        self,
        blur: VolumeBlur,
        data: np.ndarray,
        known: np.ndarray,
        photons: Photons,
        sigma: float,
        floor: float,
    ) -> None:
        """`floor` is the brightness without any light, or minus infinity for values that are not light."""
        self.blur = blur
        self.photons = photons
        self.sigma = sigma
        self.floor = max(floor, photons.lowest)
        self.data = self._on_grid(data)
        self.known = self._on_grid(known.astype(np.float32))  # none of the rim is
        relaxation = 1.0 if photons.gain else RELAXATION
        self.seen = np.maximum(blur.adjoint(self.known), 0) / relaxation + UNSEEN
        self.change: np.ndarray | float = 0.0

    def fit(self, image: np.ndarray, step: float) -> np.ndarray:
        blur, photons = self.blur, self.photons
        hold = self.sigma**2 / step
        root = (1 + 1 / hold) ** 0.5  # of the condition number
        momentum = min((root - 1) / (root + 1), MOST_MOMENTUM)
        even = self._on_grid(photons.evened(image))
        lowest = float(photons.restored(photons.evened(np.array(self.floor)) - SLACK * step**0.5))
        prior = self._on_grid(np.maximum(image, self.floor))
        latest = np.maximum(photons.restored(even + CARRIED * self.change), lowest)
        ahead = latest.copy()
        line = photons.base, photons.gain
        for _ in range(min(max(round(ITERATIONS * root), FEWEST_ITERATIONS), MOST_ITERATIONS)):
            misfit = blur.forward(ahead)
            weigh_misfit(self.data, self.known, line, misfit)
            advance(blur.adjoint(misfit), self.seen, prior, hold, lowest, line, momentum, latest, ahead)
        self.change = photons.evened(latest) - even
        return latest[blur.domain.within(blur.grid)]

    def settled(self, image: np.ndarray, stack: Box, radii: Sequence[int]) -> np.ndarray:
        """The result over the data's box: above its floor, and with as much light as the data have.

        Some of its light fell outside the `stack` or on missing voxels, and some of theirs came from there.
        What that and the model leave over is shared out within `radii`, in proportion to the light.
        """
        blur = self.blur
        inside = blur.data.within(blur.grid)
        dark = self.floor if self.floor > -np.inf else 0.0
        light = np.zeros_like(self.data)
        light[(stack & blur.grid).within(blur.grid)] = 1
        light[inside] = self.known[inside]
        lost = 1 - blur.adjoint(light)[inside]
        light *= self._on_grid(np.maximum(image, self.floor) - dark)
        own = light[inside].copy()
        missing = self.known[inside] * (self.data[inside] - dark - blur.forward(light)[inside] - lost * own)
        if self.floor == -np.inf:  # signed values have no proportion
            return own + _spread(missing, radii)
        weights = own + self.sigma * UNSEEN * np.maximum(self.known[inside], UNSEEN)
        return np.maximum(own + weights * _spread(missing / _spread(weights, radii), radii), 0) + dark

    def _on_grid(self, image: np.ndarray) -> np.ndarray:
        domain, grid = self.blur.domain, self.blur.grid
        before, after = np.subtract(domain.start, grid.start), np.subtract(grid.stop, domain.stop)
        return np.pad(image, [*zip(before, after, strict=True)], "edge")


def _spread(values: np.ndarray, radii: Sequence[int]) -> np.ndarray:
    """A symmetric blur that keeps the sum."""
    sizes = [radius // 2 * 2 + 1 for radius in radii]
    return np.asarray(ndimage.uniform_filter(ndimage.uniform_filter(values, sizes), sizes))


@dataclass(frozen=True)
class ByChannel:
    channels: Sequence[RichardsonLucy]

    def fit(self, image: np.ndarray, step: float) -> np.ndarray:
        return np.stack([own.fit(part, step) for own, part in zip(self.channels, image, strict=True)])
