"""Lou's Shape, blurred by gaussian:2 with σ 10: the paper's scheme beside nltile."""

from functools import cache, partial
from pathlib import Path

import numpy as np
from scipy import sparse

import nltile
from benchmarks.common import add_noise, print_table
from benchmarks.papers.descent import MirroredBlur, Misfit, Roughness, local_weights
from benchmarks.papers.drawings import plain_shapes
from benchmarks.papers.experiment import Experiment, blurred, climb
from benchmarks.papers.lou import shapes, snr
from benchmarks.papers.lou_scheme import guide_noise, restored, tikhonov_guide, whole_window
from benchmarks.papers.same_energy import Blurring, minimised
from nltile.operators.psf import named

PSF = "gaussian:2"
SIGMA = 10


def cells(
    misfit: Misfit, weights: sparse.csr_array, guide: np.ndarray, truth: np.ndarray, first_price: float
) -> list[str]:
    """The price of roughness is 1 / λ. The reference gets its best, and nltile's solver the same."""

    @cache
    def reference(price: float) -> np.ndarray:
        return restored(misfit, Roughness(weights, price), guide)

    price = climb(lambda price: snr(reference(price)[0], truth), first_price)
    roughness = Roughness(weights, price)
    results = reference(price), minimised(Blurring(misfit).fidelity(), roughness, guide)
    return [f"{snr(u[0], truth):.2f} [{misfit(u)[0] + roughness(u)[0]:,.0f}]" for u in results]


def compare(name: str, truth: np.ndarray) -> None:
    data = add_noise(blurred(truth, PSF), SIGMA)
    misfit = Misfit(MirroredBlur(named(PSF), truth.shape), data[None].astype(float))
    guide, ridge = tikhonov_guide(misfit, SIGMA)
    window = whole_window(guide, guide_noise(misfit.blur, ridge, SIGMA))
    product = Experiment(name, truth, partial(nltile.deblur, data, PSF, sigma=SIGMA), score=snr)
    rows = [
        ["Input", f"{snr(data, truth):.2f}", "", ""],
        ["Tikhonov", f"{snr(guide[0], truth):.2f}", "", ""],
        ["ROF", *cells(misfit, local_weights(*truth.shape), guide, truth, 1), f"{product.best('tv'):.2f}"],
        ["NL/TV", *cells(misfit, window, guide, truth, 0.025), f"{product.best('nltv'):.2f}"],
    ]
    print_table([f"{name}, SNR [energy]", "Reference", "Same energy, nltile", "`tv`, `nltv`"], rows)


def main(data: Path) -> None:
    compare("Plain shapes", plain_shapes())
    compare("Shapes with bars", shapes())
