"""Li, Malgouyres and Zeng's own scheme and settings beside nltile: the PSNR and the energies reached."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw
from skimage.restoration import denoise_tv_chambolle

import nltile
from benchmarks.common import add_noise, print_table
from benchmarks.papers.experiment import classics
from benchmarks.papers.li import masks
from benchmarks.papers.li_scheme import OFFSETS, RADIUS, SEARCH, Ball, Penalty, Scheme, patch_weights
from nltile.graph.local import local_graph
from nltile.kernels.simd import LANES
from nltile.models.rnltv import Palm
from nltile.models.splitting import admm

SIDE = 66  # three periods of the mask
# The paper gives neither the patch nor h. Each of its two methods gets the better h, in units of σ.
TAPER = 1.5
WIDTHS = (0.5, 1.0)
HOLE_WIDTH = 0.1  # h where there is no noise
PRODUCT = [("nltv", "balanced"), ("nltv", "best"), ("rnltv", "balanced"), ("rnltv", "best")]


def characters() -> np.ndarray:
    """After section 4.2.1: an arc at the top left, a cross between bars below it, three curves beside.

    The PSNR of the paper's noisy images implies a contrast of 0.8, taken as the peak.
    """
    picture = Image.new("F", (SIDE, SIDE), 0.9)
    pen = ImageDraw.Draw(picture)
    pen.arc((5, 4, 31, 34), 170, 10, 0.1, 2)
    for ends in ((18, 12, 18, 28), (5, 36, 31, 36), (5, 60, 31, 60), (9, 41, 27, 55), (27, 41, 9, 55)):
        pen.line(ends, 0.1, 2)
    for left in (40, 48, 56):
        pen.line([(left + 3 * np.sin(y / 8), y) for y in range(6, 61, 3)], 0.1, 2)
    return np.asarray(picture)


@dataclass(frozen=True)
class Case:
    name: str
    truth: np.ndarray
    peak: float
    restore: Callable[..., np.ndarray]  # by nltile
    start: np.ndarray
    weights: list[np.ndarray]  # to start from, for each h
    scheme: Scheme
    fidelity: Ball | Penalty
    baseline: Ball | Penalty  # the fidelity of the paper's NLTV
    iterations: int

    def psnr(self, result: np.ndarray) -> float:
        return float(10 * np.log10(self.peak**2 / np.mean((result - self.truth) ** 2)))

    def energy(self, u: np.ndarray, v: np.ndarray) -> float:
        return self.scheme.prior(u, v) + self.fidelity.energy(u)


def denoising(
    name: str, truth: np.ndarray, sigma: float, gamma: float, lambdas: tuple[float, ...] = ()
) -> Case:
    """Section 4.4. `lambdas` are those of RNLTV and NLTV for a photograph; a drawing has the constraint."""
    noisy = add_noise(truth, sigma)
    guides = (denoise_tv_chambolle(noisy, sigma * weight) for weight in (0.4, 0.6, 0.8, 1, 1.3))
    guide = min(guides, key=lambda each: np.mean((each - truth) ** 2))
    fidelity, baseline = [Penalty(noisy, each) for each in lambdas] or [Ball(noisy, sigma)] * 2
    return Case(
        name=f"{name}, σ {sigma}",
        truth=truth,
        peak=1 if lambdas else 0.8,
        restore=partial(nltile.denoise, noisy, sigma=sigma),
        start=guide if lambdas else noisy,
        weights=[patch_weights(guide, sigma * width, TAPER) for width in WIDTHS],
        scheme=Scheme(mu=0.6, gamma=gamma),
        fidelity=fidelity,
        baseline=baseline,
        iterations=600,
    )


def inpainting(truth: np.ndarray) -> Case:
    """Section 4.2, from holes filled with the mean."""
    holes = masks()["squares"][:SIDE, :SIDE]
    start = np.where(holes, truth[~holes].mean(), truth)
    fidelity = Penalty(start, np.float32(5000) * ~holes)
    return Case(
        name="Characters, squares",
        truth=truth,
        peak=0.8,
        restore=partial(nltile.inpaint, start, holes),
        start=start,
        weights=[patch_weights(start, HOLE_WIDTH, TAPER, ~holes)],
        scheme=Scheme(mu=0.8, gamma=3),
        fidelity=fidelity,
        baseline=fidelity,
        iterations=3000,
    )


def our_solver(case: Case, v: np.ndarray, iterations: int) -> tuple[np.ndarray, np.ndarray]:
    """nltile's solver on the paper's energy, from the same start."""
    solver = Palm(local_graph(SIDE, SIDE), case.start[None], SEARCH, case.scheme.mu, case.scheme.gamma)
    order = [OFFSETS.index((dy + RADIUS, dx + RADIUS)) for dy, dx in solver.window]
    y, x = np.indices((SIDE, SIDE))
    pixels = y, x // LANES, slice(None), x % LANES
    solver.weights[pixels] = v[..., order]
    step = case.scheme.mu
    u = admm(case.fidelity, lambda u: solver.solve(u, step, 2)[0], case.start, step, iterations // 2)
    return u, solver.weights[pixels][..., np.argsort(order)]


def main(data: Path) -> None:
    middle = np.s_[95 : 95 + SIDE, 95 : 95 + SIDE]
    photographs = {name: image[middle] / 255 for name, image in classics(data).items()}
    cases = [
        *(denoising("Characters", characters(), sigma, 0.3) for sigma in (0.12, 0.14, 0.16)),
        denoising("Barbara", photographs["Barbara"], 0.08, 0.2, (0.5, 0.2)),
        denoising("Fingerprint", photographs["Fingerprint"], 0.16, 0.1, (1, 0.1)),
        inpainting(characters()),
    ]
    scores: list[list[object]] = []
    energies: list[list[object]] = []
    for case in cases:
        fixed = Scheme(case.scheme.mu, 0)
        baseline = max(
            case.psnr(fixed.solve(case.start, v, case.baseline, case.iterations)[0]) for v in case.weights
        )
        runs = [(case.scheme.solve(case.start, v, case.fidelity, case.iterations), v) for v in case.weights]
        reference, start = max(runs, key=lambda run: case.psnr(run[0][0]))
        ours = our_solver(case, start, case.iterations)
        product = [case.psnr(case.restore(model=model, preset=preset)) for model, preset in PRODUCT]
        row = baseline, case.psnr(reference[0]), case.psnr(ours[0]), *product
        scores.append([case.name, *(f"{score:.2f}" for score in row)])
        states = (case.start, start), reference, ours
        energies.append([case.name, *(f"{case.energy(*state):.3f}" for state in states)])
    names = [f"`{model}`" + ", `best`" * (preset == "best") for model, preset in PRODUCT]
    print_table(["PSNR", "Paper's NLTV", "Paper's RNLTV", "Our solver", *names], scores)
    print_table(["The paper's energy", "At the start", "Paper's RNLTV", "Our solver"], energies)
