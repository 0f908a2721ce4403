"""Jung, Bresson, Chan and Vese (2011): tables I and II, and each application."""

from functools import partial
from pathlib import Path

import numpy as np

import nltile
from benchmarks.common import add_noise, load
from benchmarks.papers.experiment import Experiment, blurred, classics, report
from nltile.operators.psf import named

IMPULSES = [
    ("Lena", "gaussian:2", "salt", 0.3, (28.47, 28.44, 28.85, 28.78, 28.73, 29.46)),
    ("Lena", "gaussian:2", "salt", 0.4, (28.05, 28.14, 28.49, 28.58, 28.29, 28.80)),
    ("Lena", "gaussian:2", "salt", 0.5, (27.23, 27.15, 27.53, 27.74, 27.41, 27.96)),
    ("Barbara", "motion:8,0", "random", 0.1, (25.28, 25.21, 25.46, 26.04, 25.70, 26.21)),
    ("Barbara", "motion:4,0", "random", 0.2, (23.91, 24.00, 24.16, 24.15, 24.21, 24.30)),
    ("Peppers", "disk:5", "random", 0.3, (30.76, 30.95, 32.47, 32.66, 31.45, 33.04)),
    ("Peppers", "disk:3", "random", 0.4, (29.55, 27.63, 29.81, 29.94, 28.15, 30.11)),
]


def wide_search(image: np.ndarray, holes: np.ndarray, model: str, strength: float) -> np.ndarray:
    parameters = {"search": 41, "patch": 9} if model.startswith("nl") else {}
    return nltile.inpaint(image, holes, model=model, parameters=parameters)


def main(data: Path) -> None:
    images, rng, experiments = classics(data, 192), np.random.default_rng(0), []
    for name, psf, kind, share, printed in IMPULSES:
        truth = images[name]
        values = 255 * (rng.integers(0, 2, truth.shape) if kind == "salt" else rng.random(truth.shape))
        spoilt = np.where(rng.random(truth.shape) < share, values, blurred(truth, psf))
        experiments.append(
            Experiment(
                f"{name}, {psf}, {share:.0%} {kind}",
                truth,
                partial(nltile.deblur, spoilt, psf, noise="impulse"),
                printed,
            )
        )
    lena, boat, stripes = images["Lena"], images["Boat"], load(data / "Set12")[8][330:430, 300:400]
    hole, fence = np.pad(np.ones((40, 40), bool), 30), load(data / "Kodak24", "RGB")[18][400:592, 280:472]
    mosaic = fence[..., 1].copy()
    mosaic[::2, 1::2], mosaic[1::2, ::2] = fence[::2, 1::2, 0], fence[1::2, ::2, 2]
    small = blurred(boat, "gaussian:2")[1::4, 1::4]
    experiments += [
        Experiment(
            "Lena, noise of variance 0.02",
            lena,
            partial(nltile.denoise, add_noise(lena, 36), sigma=36),
            (None, None, 26.20, None, None, 27.16),
        ),
        Experiment(
            "Boat, gaussian:1.2, variance 0.01",
            boat,
            partial(
                nltile.deblur, add_noise(blurred(boat, "gaussian:1.2"), 25.5), "gaussian:1.2", sigma=25.5
            ),
            (None, None, 19.48, None, None, 19.88),
        ),
        Experiment(
            "Barbara's stripes, a 40 px hole",
            stripes,
            partial(wide_search, stripes * ~hole, hole),
            (None, 29.28, 29.42, None, 34.50, 34.24),
            False,
        ),
        Experiment(
            "Boat, upscaled 4 times",
            boat,
            partial(nltile.upscale, small, 4, psf=named("gaussian:2"), sigma=0),
            (None, None, 23.46, None, None, 24.33),
            False,
        ),
        Experiment(
            "Kodak 19's fence, demosaiced",
            fence,
            partial(nltile.demosaic, mosaic, "GRBG", sigma=0),
            (None, None, 27.31, None, 29.59, 29.71),
            False,
        ),
    ]
    report("Jung, PSNR", "tv ms-h1 ms-tv nltv nlms-h1 nlms-tv", experiments)
