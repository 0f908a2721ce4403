"""Each task's problems, posed through the public functions, for `benchmarks.fit.tasks` to score."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage import transform

import nltile
from benchmarks.common import add_noise, psnr
from nltile.operators.psf import named, normalised


@dataclass(frozen=True)
class Trial:
    clean: np.ndarray
    restore: Callable[..., Any]  # takes further options

    def score(self, **options: Any) -> float:
        return psnr(self.restore(**options), self.clean, border=4)


def blurred(clean: np.ndarray, psf: str) -> np.ndarray:
    return ndimage.convolve(clean, normalised(named(psf, 1)[None])[0], mode="reflect")


def squares(shape: tuple[int, ...], share: float, side: int) -> np.ndarray:
    chosen = np.random.default_rng(1).random(shape) < share
    return chosen.repeat(side, axis=0).repeat(side, axis=1)[: shape[0], : shape[1]]


def deblur(clean: np.ndarray, psf: str, sigma: float) -> Trial:
    return Trial(clean, partial(nltile.deblur, add_noise(blurred(clean, psf), sigma), psf, sigma=sigma))


def inpaint(clean: np.ndarray, share: float, side: int, sigma: float) -> Trial:
    missing = squares(clean.shape, share, side)
    return Trial(clean, partial(nltile.inpaint, add_noise(clean, sigma) * ~missing, missing, sigma=sigma))


def upscale(clean: np.ndarray, factor: int, sigma: float) -> Trial:
    side = len(clean) // factor
    small = np.asarray(Image.fromarray(clean).resize((side, side), Image.Resampling.BICUBIC))
    return Trial(clean, partial(nltile.upscale, add_noise(small, sigma), factor, sigma=sigma))


def demosaic(clean: np.ndarray, sigma: float, gains: tuple[float, ...] = (1, 1, 1)) -> Trial:
    y, x = np.indices(clean.shape[:2])
    mosaic = add_noise((clean * gains)[y, x, y % 2 + x % 2], sigma)
    return Trial(clean, lambda **options: nltile.demosaic(mosaic, "RGGB", sigma=sigma, **options) / gains)


def tomography(clean: np.ndarray, count: int, sigma: float) -> Trial:
    """With another projector than the task's own, as real rays would be."""
    angles = np.linspace(0, 180, count, endpoint=False)
    sinogram = add_noise(transform.radon(clean, angles, circle=False, preserve_range=True).T, sigma)
    return Trial(clean, partial(nltile.tomography, sinogram, angles, size=len(clean), sigma=sigma))


def recover(clean: np.ndarray, ratio: float, sigma: float) -> Trial:
    sensing = nltile.Sensing(clean.shape, ratio)
    measurements = add_noise(sensing.measure(clean), sigma)
    return Trial(clean, partial(nltile.recover, measurements, sensing, sigma=sigma))


def spots(clean: np.ndarray, side: int) -> Trial:
    """The regular part should be the image without its defects."""
    image = np.where(squares(clean.shape, 0.02, side), (clean + 128) % 256, clean)
    return Trial(clean, lambda **options: nltile.decompose(image, **options)[0])


def oscillations(clean: np.ndarray, sigma: float) -> Trial:
    image = add_noise(clean, sigma)
    return Trial(clean, lambda **options: nltile.decompose(image, split="g", **options)[0])


def impulses(clean: np.ndarray, psf: str | None, kind: str, share: float, sigma: float) -> Trial:
    chance = np.random.default_rng(1).random(clean.shape, np.float32) / share
    values = 255 * (chance if kind == "random" else np.rint(chance))
    image = np.where(chance < 1, values, add_noise(blurred(clean, psf) if psf else clean, sigma).clip(0, 255))
    restore = partial(nltile.deblur, image, psf) if psf else partial(nltile.denoise, image)
    return Trial(clean, partial(restore, noise="impulse", sigma=sigma))


def denoise(clean: np.ndarray, fidelity: str, sigma: float) -> Trial:
    return Trial(clean, partial(nltile.denoise, add_noise(clean, sigma), sigma=sigma, fidelity=fidelity))


def photons(clean: np.ndarray, psf: str, count: float) -> Trial:
    """Blur, and a noise that grows with brightness."""
    image = np.random.default_rng(0).poisson(blurred(clean, psf) * count / 255) * 255 / count
    return Trial(clean, partial(nltile.deblur, image, psf, noise="poisson"))


def blind(clean: np.ndarray, psf: str) -> Trial:
    """Blur and rounding alone, with the noise left to the estimate."""
    return Trial(clean, partial(nltile.deblur, blurred(clean, psf).round(), psf))


def grainy(clean: np.ndarray, width: float) -> Trial:
    noise = ndimage.gaussian_filter(add_noise(np.zeros_like(clean), 1), width)
    return Trial(clean, partial(nltile.denoise, clean + 12 * noise / noise.std()))


def grain(clean: np.ndarray, psf: str, width: float) -> Trial:
    """Blur, and a noise that is correlated over that width."""
    noise = ndimage.gaussian_filter(add_noise(np.zeros_like(clean), 1), width)
    return Trial(clean, partial(nltile.deblur, blurred(clean, psf) + 6 * noise / noise.std(), psf))
