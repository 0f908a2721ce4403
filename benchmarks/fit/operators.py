"""Fit the numbers that act with an operator: python -m benchmarks.fit.operators DATA

Each score is the mean PSNR of deblurring, or of tomography.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage
from skimage import transform

import nltile
from benchmarks.common import add_noise, data_folder, load, psnr
from benchmarks.fit.search import constant, fit
from nltile.noise import equalising
from nltile.operators import blur, fidelity, radon

Degradation = Callable[[np.ndarray, np.random.Generator], np.ndarray]
WIDTHS = (1.0, 1.6, 3.0)  # of the blurs
MODELS = ("groups", "nltv")  # one starts from the data, and one from Tikhonov's guess


def white(image: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return image + rng.normal(0, rng.choice([2, 5, 10]), image.shape)


def photons(image: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    gain = rng.choice([0.5, 4])
    return gain * rng.poisson(image / gain)


def impulses(image: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    values = rng.uniform(0, 255, image.shape) if rng.random() < 0.5 else rng.choice([0, 255], image.shape)
    return np.where(rng.random(image.shape) < rng.uniform(0.1, 0.5), values, image)


def score(images: list[np.ndarray], degrade: Degradation, **options: Any) -> float:
    rng = np.random.default_rng(0)
    scores = []
    for number, image in enumerate(images):
        width = WIDTHS[number % len(WIDTHS)]
        data = degrade(ndimage.gaussian_filter(image, width), rng).astype(np.float32)
        for model in MODELS:
            scores.append(psnr(nltile.deblur(data, f"gaussian:{width}", model=model, **options), image, 4))
    return float(np.mean(scores))


def tomography_score(images: list[np.ndarray]) -> float:
    """The fast preset takes the fewest steps, so it depends most on the preconditioner."""
    scores = []
    for image, count in zip(images, np.geomspace(12, 96, len(images)), strict=True):
        angles = np.linspace(0, 180, round(count), endpoint=False)
        sinogram = add_noise(transform.radon(image, angles, circle=False, preserve_range=True).T, 20)
        for model in MODELS:
            result = nltile.tomography(
                sinogram, angles, size=len(image), sigma=20, model=model, preset="fast"
            )
            scores.append(psnr(result, image))
    return float(np.mean(scores))


def main() -> None:
    data = data_folder()
    images = load(data / "Kodak24", crop=96)[::3] + load(data / "FMD", crop=96)[::4]
    fit("Tikhonov's guess", [constant(blur, "RESIDUAL", most=1)], partial(score, images, white))
    fit("Absolute fidelity", [constant(fidelity, "WIDTH")], partial(score, images, impulses, noise="impulse"))
    fit("Equalising", [constant(equalising, "WIDTH")], partial(score, images, photons, noise="poisson"))
    numbers = [constant(radon, "LOWEST_FREQUENCY"), constant(radon, "LEAST_POWER")]
    fit("Radon's preconditioner", numbers, partial(tomography_score, load(data / "Kodak24", crop=64)[::4]))


if __name__ == "__main__":
    main()
