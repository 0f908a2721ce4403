"""What Jung's edge map adds, in the row of table II where it adds most: disk:5 and 30% of random impulses."""

from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image

import nltile
from benchmarks.common import print_table, psnr
from benchmarks.papers.descent import MirroredBlur, Misfit, Roughness, local_weights
from benchmarks.papers.drawings import shaded_shapes
from benchmarks.papers.experiment import Experiment, report
from benchmarks.papers.jung_scheme import (
    STEPS,
    EdgeCost,
    edge_map,
    iterated_median,
    nearest_weights,
    regulariser,
    restored,
)
from benchmarks.papers.same_energy import Blurring, minimised
from nltile.operators.psf import named

SIDE = 64
PSF = "disk:5"
PRINTED = EdgeCost(alpha=0.001 * 255, epsilon=1e-8)  # for grey levels up to 255
ACTIVE = EdgeCost(alpha=0.001 * 255, epsilon=0.005)  # v is about ½ on a strong edge


def spoilt(truth: np.ndarray) -> Misfit:
    rng = np.random.default_rng(0)
    blur = MirroredBlur(named(PSF), truth.shape)
    return Misfit(
        blur, np.where(rng.random(truth.shape) < 0.3, 255 * rng.random(truth.shape), blur(truth)), True
    )


def schemes(name: str, truth: np.ndarray) -> None:
    misfit = spoilt(truth)
    guide = iterated_median(misfit, 9)
    local = Roughness(local_weights(SIDE, SIDE), 0.05)  # β is that of table III, here and below
    graph = Roughness(nearest_weights(guide, np.ones((SIDE, SIDE), bool)), 0.03)
    rows = []
    for prefix, roughness in (("", local), ("NL/", graph)):
        for label, cost in (("TV", None), ("MSTV, ε as printed", PRINTED), ("MSTV, ε 0.005", ACTIVE)):
            results = [
                restored(misfit, roughness, cost),
                restored(misfit, roughness, cost, 4 * STEPS),
                minimised(Blurring(misfit).fidelity(), roughness, guide, cost),
            ]
            energies = [misfit(u)[0] + regulariser(u, roughness, cost) for u in results]
            cells = [f"{psnr(u, truth):.2f} [{e:,.0f}]" for u, e in zip(results, energies, strict=True)]
            rows.append([prefix + label, *cells, f"{edge_map(results[-1], roughness, cost).min():.6f}"])
    header = ["Reference", "Four times the steps", "Same energy, nltile", "Least v"]
    print_table([f"{name}, PSNR [energy]", *header], rows)


def product(name: str, truth: np.ndarray) -> Experiment:
    def plain(image: np.ndarray) -> np.ndarray:
        return np.moveaxis(image, 0, -1).squeeze().astype(np.float32)

    return Experiment(
        name, plain(truth), partial(nltile.deblur, plain(spoilt(truth).data), PSF, noise="impulse")
    )


def main(data: Path) -> None:
    def face(name: str, top: int, left: int) -> np.ndarray:
        image = np.asarray(Image.open(data / "Kodak24" / name).reduce(4), float)
        return np.moveaxis(image[top : top + SIDE, left : left + SIDE], -1, 0)

    pictures = {"Shaded shapes": shaded_shapes(SIDE), "Kodak 15's girl": face("15.png", 30, 70)}
    for name, truth in pictures.items():
        schemes(name, truth)
    pictures["The same in grey"] = pictures["Kodak 15's girl"].mean(axis=0, keepdims=True)
    pictures["Kodak 4's woman"] = face("04.png", 60, 32)
    report(
        "nltile, PSNR", "tv ms-tv nltv nlms-tv", [product(name, truth) for name, truth in pictures.items()]
    )
