"""Lou, Zhang, Osher and Bertozzi (2010): table 2 and tomography, in their SNR."""

from functools import partial
from pathlib import Path

import numpy as np
from skimage import data as samples
from skimage import draw, transform

import nltile
from benchmarks.common import add_noise
from benchmarks.papers.experiment import Experiment, blurred, classics, report


def snr(result: np.ndarray, truth: np.ndarray) -> float:
    return float(20 * np.log10(np.std(result) / np.sqrt(np.mean((result - truth) ** 2))))


def shapes() -> np.ndarray:
    image = np.full((150, 150), 40, np.float32)
    image[20:65, 15:70] = 160
    image[draw.disk((45, 110), 25)] = 220
    image[draw.polygon([130, 130, 80], [20, 80, 50])] = 110
    image[85:135, 95:140:10] = image[85:135, 96:140:10] = image[85:135, 97:140:10] = 200
    return image


def main(data: Path) -> None:
    images = classics(data) | {"Shapes": shapes()}
    rows = [
        ("Shapes", "gaussian:2", 10, (14.22, 17.53, 19.70, 20.94)),
        ("Barbara", "gaussian:1", 5, (11.43, 12.74, 12.12, 12.46)),
        ("Cameraman", "box:9", 3, (12.34, 13.51, 13.52, 13.62)),
    ]
    experiments = [
        Experiment(
            f"{name}, {psf}, σ {sigma}",
            images[name],
            partial(nltile.deblur, add_noise(blurred(images[name], psf), sigma), psf, sigma=sigma),
            printed,
            score=snr,
        )
        for name, psf, sigma, printed in rows
    ]
    phantom = transform.resize(samples.shepp_logan_phantom() * 255, (128, 128))
    angles = np.linspace(0, 180, 128, endpoint=False)
    sinogram = add_noise(transform.radon(phantom, angles, circle=False, preserve_range=True).T, 100)
    experiments.append(
        Experiment(
            "Shepp-Logan, tomography",
            phantom,
            partial(nltile.tomography, sinogram, angles, size=128, sigma=100),
            score=snr,
        )
    )
    report("Lou, SNR", "tv nlmeans nlh1 nltv", experiments)
