"""Peyré, Bougleux and Cohen (2011): inpainting, super-resolution and sensing, with noise of 2% of the
range.
"""

from functools import partial
from pathlib import Path

import numpy as np

import nltile
from benchmarks.common import add_noise
from benchmarks.papers.experiment import Experiment, blurred, classics, report
from nltile.operators.psf import named

SIDE, SIGMA = 128, 5.1


def main(data: Path) -> None:
    images, experiments = classics(data, SIDE), []
    holes, sensing = np.random.default_rng(0).random((SIDE, SIDE)) < 0.8, nltile.Sensing((SIDE, SIDE), 1 / 8)
    for name in ("Barbara", "Fingerprint", "Boat"):
        truth = images[name]
        small = add_noise(blurred(truth, "gaussian:2")[3::8, 3::8], SIGMA)
        experiments += [
            Experiment(
                f"{name}, 80% missing",
                truth,
                partial(nltile.inpaint, add_noise(truth, SIGMA), holes, sigma=SIGMA),
            ),
            Experiment(
                f"{name}, upscaled 8 times",
                truth,
                partial(nltile.upscale, small, 8, psf=named("gaussian:2"), sigma=SIGMA),
            ),
            Experiment(
                f"{name}, sensed at 1/8",
                truth,
                partial(nltile.recover, add_noise(sensing.measure(truth), SIGMA), sensing, sigma=SIGMA),
            ),
        ]
    report("Peyré, PSNR", "tv patch-l2 patch-l1", experiments)
