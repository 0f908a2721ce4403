"""Jung's hole of 40 px in a picture of 100: the paper's scheme beside nltile."""

from functools import cache, partial
from pathlib import Path

import numpy as np
from skimage import data as samples

import nltile
from benchmarks.common import load, print_table, psnr
from benchmarks.papers.descent import Roughness, local_weights
from benchmarks.papers.drawings import weave
from benchmarks.papers.experiment import climb
from benchmarks.papers.jung_scheme import EdgeCost, inpainted, regulariser
from benchmarks.papers.same_energy import held, minimised

HOLE = np.pad(np.ones((40, 40), bool), 30)
COST = EdgeCost(alpha=0.001 * 255**2, epsilon=1e-8)  # the paper's, for grey levels up to 255
STEPS = 1000  # it starts from a flat fill, and the weights span many orders of magnitude


def row(truth: np.ndarray) -> list[str]:
    @cache
    def reference(h: float) -> tuple[np.ndarray, Roughness]:
        return inpainted(truth[None], HOLE, cost=COST, h=h)

    theirs, roughness = reference(climb(lambda h: psnr(reference(h)[0][0], truth), 10))
    spoilt = np.where(HOLE, truth[~HOLE].mean(), truth).astype(np.float32)
    ours = minimised(held(spoilt[None], HOLE), roughness, spoilt[None], COST, STEPS)
    flat = Roughness(local_weights(*HOLE.shape), 1.0, squared=True)
    local = minimised(held(spoilt[None], HOLE), flat, spoilt[None], COST, STEPS)
    restore = partial(nltile.inpaint, spoilt, HOLE)
    products = [
        restore(model="nlms-h1"),
        restore(model="nlms-h1", preset="best"),
    ]
    return [
        f"{psnr(local[0], truth):.2f}",
        *(f"{psnr(u[0], truth):.2f} [{regulariser(u, roughness, COST):,.0f}]" for u in (theirs, ours)),
        *(f"{psnr(image, truth):.2f}" for image in products),
    ]


def main(data: Path) -> None:
    pictures = {
        "Weave, drawn": weave(100),
        "Brick, halved": samples.brick()[100:300:2, 100:300:2].astype(float),
        "Barbara's stripes": load(data / "Set12")[8][330:430, 300:400],
    }
    header = ["PSNR [energy]", "MSH¹", "Reference", "Same energy, nltile", "`nlms-h1`", "With `best`"]
    print_table(header, [[name, *row(truth)] for name, truth in pictures.items()])
