"""The restorations on which the models' numbers are fitted, and the kinds of number that they have.

The pictures are crops of Kodak24 and Set5. Set12 is held out.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from PIL import Image
from scipy import ndimage

import nltile
from benchmarks.common import add_noise, data_folder, load, psnr
from benchmarks.fit.search import Number, fit
from nltile.kernels.planes import bell
from nltile.models.registry import MODELS

Trial = tuple[np.ndarray, Callable[..., Any]]  # the truth, and a call that takes a model's options
SIGMAS = (17, 25, 45)


def pictures(count: int, side: int, mode: str = "L") -> list[np.ndarray]:
    crops = [crop for name in ("Kodak24", "Set5") for crop in load(data_folder() / name, mode, side)]
    return [crops[index] for index in np.linspace(0, len(crops) - 1, count, dtype=int)]


def denoising(truths: list[np.ndarray]) -> Iterator[Trial]:
    for seed, truth in enumerate(truths):
        sigma = SIGMAS[seed % len(SIGMAS)]
        yield truth, partial(nltile.denoise, add_noise(truth, sigma, seed), sigma=sigma)


def deblurring(truths: list[np.ndarray]) -> Iterator[Trial]:
    for seed, truth in enumerate(truths):
        blurred = add_noise(ndimage.gaussian_filter(truth, 1.6), 2, seed)
        yield truth, partial(nltile.deblur, blurred, "gaussian:1.6", sigma=2)


def upscaling(truths: list[np.ndarray]) -> Iterator[Trial]:
    for truth in truths:
        small = Image.fromarray(truth).resize([size // 2 for size in truth.shape[::-1]], Image.BICUBIC)
        yield truth, partial(nltile.upscale, np.asarray(small), 2, sigma=0)


def inpainting(truths: list[np.ndarray]) -> Iterator[Trial]:
    for seed, truth in enumerate(truths):
        missing = np.random.default_rng(seed).random(truth.shape) < 0.7
        yield truth, partial(nltile.inpaint, truth * ~missing, missing)


def inverting(truths: list[np.ndarray]) -> list[Trial]:
    """Each picture under one of three operators."""
    return [*deblurring(truths[::3]), *upscaling(truths[1::3]), *inpainting(truths[2::3])]


def mean_psnr(trials: list[Trial], **options: Any) -> float:
    return float(np.mean([psnr(restore(**options), truth) for truth, restore in trials]))


def fit_model(title: str, model: str, trials: list[Trial], numbers: Sequence[Number | str]) -> None:
    """A name among the numbers stands for the default of that parameter of the model."""
    chosen: dict[str, float] = {}

    def default(name: str) -> Number:
        shipped = getattr(MODELS[model], name)
        return Number(name, shipped, lambda value: chosen.update({name: value}))

    fit(
        f"{model}, {title}",
        [default(number) if isinstance(number, str) else number for number in numbers],
        lambda: mean_psnr(trials, model=model, parameters=chosen),
    )


def width(module: Any, name: str) -> Number:
    """The width of the Gaussian whose taps are the attribute `name`."""
    taps = getattr(module, name)
    radius = len(taps) // 2
    shipped = (2 * np.log(taps[radius] / taps[radius + 1])) ** -0.5
    return Number(f"{name} width", round(float(shipped), 3), lambda w: setattr(module, name, bell(radius, w)))
