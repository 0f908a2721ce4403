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

from nltile.kernels.deconvolution import advance, weigh_misfit
from nltile.kernels.planes import along_z, smoothed
from nltile.noise.photons import Photons
from nltile.operators.volume_blur import VolumeBlur

FEWEST_ITERATIONS, MOST_ITERATIONS = 2, 24  # of a call; they bound its time
MOST_MOMENTUM = 0.9
RELAXATION = 1.25  # of a step; with momentum, 4/3 would diverge
UNSEEN = 1e-3  # a voxel of which the data hold a smaller share of the light hardly moves
# Fitted by benchmarks/fit/stacks.py.
ITERATIONS = 1.2  # times the root of the condition number
CARRIED = 0.7  # the share of the last call's change that the next one starts with
MARGIN_HOLD = 0.05  # how firmly the margin stays as it was, where the model holds the inside by 1


class RichardsonLucy:
    """One channel. It keeps the margin, which no model sees."""

    def __init__(
        self, blur: VolumeBlur, data: np.ndarray, known: np.ndarray, photons: Photons, sigma: float
    ) -> None:
        self.blur = blur
        self.photons = photons
        self.sigma = sigma
        self.data = np.pad(data, blur.padding, "symmetric")
        self.known = np.pad(known.astype(np.float32), blur.padding)
        self.seen = np.maximum(blur.adjoint(self.known), 0)
        box = (1 / 3,) * 3
        # Where the data are darker than the background that was found, such as in padding, so is the floor.
        self.floor = np.clip(along_z(smoothed(self.data, box), box), photons.zero, photons.background)
        self.image = np.maximum(self.data, self.floor)
        self.change: np.ndarray | float = 0.0

    def fit(self, image: np.ndarray, step: float) -> np.ndarray:
        blur, photons, inside = self.blur, self.photons, self.blur.inside
        hold = np.float32(self.sigma**2 / step)
        root = (1 + 1 / float(hold)) ** 0.5  # of the condition number
        momentum = min((root - 1) / (root + 1), MOST_MOMENTUM)
        even = photons.evened(image)
        prior = self.image.copy()
        prior[inside] = image
        self.image[inside] = np.maximum(photons.restored(even + CARRIED * self.change), self.floor[inside])
        shares = np.full_like(prior, MARGIN_HOLD * hold)
        shares[inside] = hold
        steps = self.seen / np.float32(RELAXATION) + shares + np.float32(UNSEEN)
        np.reciprocal(steps, out=steps)
        shares *= steps
        ahead = self.image.copy()
        line = photons.gain, photons.least
        for _ in range(min(max(round(ITERATIONS * root), FEWEST_ITERATIONS), MOST_ITERATIONS)):
            misfit = blur.forward(ahead)
            weigh_misfit(self.data, self.known, line, misfit)
            advance(blur.adjoint(misfit), steps, prior, shares, self.floor, line, momentum, self.image, ahead)
        self.change = photons.evened(self.image[inside]) - even
        return self.image[inside].copy()


@dataclass(frozen=True)
class ByChannel:
    channels: Sequence[RichardsonLucy]

    def fit(self, image: np.ndarray, step: float) -> np.ndarray:
        return np.stack([own.fit(part, step) for own, part in zip(self.channels, image, strict=True)])
