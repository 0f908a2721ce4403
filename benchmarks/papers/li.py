"""Li, Malgouyres and Zeng (2016): tables 3, 4 and 7."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

import nltile
from benchmarks.common import add_noise
from benchmarks.papers.experiment import Experiment, classics, report

SIDE = 192
INPAINTING = {
    "squares": {
        "Lines": (18.55, 26.78),
        "Boat": (25.53, 28.60),
        "Barbara": (24.94, 28.36),
        "Fingerprint": (16.47, 22.69),
    },
    "words": {
        "Lines": (20.80, 28.97),
        "Boat": (15.38, 33.79),
        "Barbara": (29.06, 33.71),
        "Fingerprint": (21.08, 27.73),
    },
}
DENOISING = {
    "Lines": {0.12: (21.76, 31.91, 39.06), 0.14: (21.64, 27.20, 34.04), 0.16: (21.49, 23.67, 29.65)},
    "Boat": {0.04: (30.73, 31.47, 32.25), 0.06: (28.73, 29.27, 30.26), 0.08: (25.97, 27.40, 28.86)},
    "Barbara": {0.04: (29.58, 30.64, 32.09), 0.06: (26.76, 27.68, 30.26), 0.08: (23.98, 25.48, 28.79)},
    "Fingerprint": {0.1: (21.59, 21.63, 24.09), 0.16: (19.42, 19.58, 21.41), 0.2: (18.33, 18.34, 19.98)},
}


def lines() -> np.ndarray:
    picture = Image.new("L", (SIDE, SIDE), 220)
    pen = ImageDraw.Draw(picture)
    for n in range(4):
        pen.arc((10 + 18 * n, 10 + 18 * n, 260 - 10 * n, 240 - 10 * n), 150, 300, 30, 2)
        pen.line((20 + 45 * n, 185, 80 + 30 * n, 90), 30, 2)
    return np.asarray(picture, np.float32)


def masks() -> dict[str, np.ndarray]:
    words, band = Image.new("1", (SIDE, SIDE)), np.arange(SIDE) % 22 >= 11
    ImageDraw.Draw(words).text(
        (4, 0),
        "Restore thin\nlines behind\nthese words\nof a mask",
        1,
        ImageFont.load_default(30),
        spacing=16,
    )
    return {"squares": np.outer(band, band), "words": np.asarray(words)}


def main(data: Path) -> None:
    images, experiments = classics(data, SIDE) | {"Lines": lines()}, []
    for kind, holes in masks().items():
        for name, (tv, rnltv) in INPAINTING[kind].items():
            experiments.append(
                Experiment(
                    f"{name}, {kind}",
                    images[name],
                    partial(nltile.inpaint, images[name] * ~holes, holes),
                    (tv, None, rnltv),
                    False,
                )
            )
    small = np.asarray(Image.fromarray(images["Boat"]).resize((SIDE // 4,) * 2, Image.BICUBIC))
    experiments.append(
        Experiment(
            "Boat, zoomed 4 times",
            images["Boat"],
            partial(nltile.upscale, small, 4, sigma=0),
            (22.90, None, 24.46),
            False,
        )
    )
    for name, levels in DENOISING.items():
        for level, printed in levels.items():
            restore = partial(nltile.denoise, add_noise(images[name], 255 * level), sigma=255 * level)
            experiments.append(Experiment(f"{name}, σ {level}", images[name], restore, printed))
    report("Li, PSNR", "tv nltv rnltv", experiments)
    drawings = [each for each in experiments if each.name.startswith("Lines, σ")]
    best = [replace(each, restore=partial(each.restore, preset="best")) for each in drawings]
    report("Li, PSNR under `best`", "tv nltv rnltv", best)
