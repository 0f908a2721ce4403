"""Volumes against planes, BM4D and Richardson-Lucy, in one run on one core."""

from functools import partial
from timeit import timeit

import bm4d
import numpy as np
from scipy import signal
from skimage.restoration import richardson_lucy

import nltile
from benchmarks.common import add_noise, data_folder, fastest, print_table, psnr, use_one_core
from nltile.operators.psf import named

SIGMA = 25
COUNTS = (5, 10, 20, 40, 80)  # of Richardson-Lucy's iterations
BORDER = 8  # voxels that are not scored, so that no method is judged by its guess at the outside


def denoising(truths: list[np.ndarray]) -> None:
    stacks = [add_noise(truth, SIGMA, seed) for seed, truth in enumerate(truths)]
    ways = {
        planes: partial(nltile.denoise, sigma=SIGMA, axes="zyx", planes=planes)
        for planes in ("apart", "together", "auto")
    }
    scores = {
        name: [psnr(way(y), x) for y, x in zip(stacks, truths, strict=True)] for name, way in ways.items()
    }
    seconds = fastest({name: lambda way=way: list(map(way, stacks)) for name, way in ways.items()}, 3)
    results = []
    seconds["bm4d"] = timeit(lambda: results.extend(bm4d.bm4d(y, SIGMA) for y in stacks), number=1)
    scores["bm4d"] = list(map(psnr, results, truths))
    voxels = sum(truth.size for truth in truths) / 1e6
    rows = [
        [name, f"{np.mean(scores[name]):.2f}", f"{voxels / spent:.3g}", f"{seconds['bm4d'] / spent:.0f}"]
        for name, spent in seconds.items()
    ]
    print_table([f"σ {SIGMA}", "dB", "Mvoxel/s", "× bm4d"], rows)


def cost_of_a_voxel(truths: list[np.ndarray]) -> None:
    stack = add_noise(np.tile(np.concatenate(truths[:4]), (1, 2, 2)), SIGMA)
    plane = stack.reshape(-1, 8, *stack.shape[1:]).swapaxes(1, 2).reshape(-1, 8 * stack.shape[2])
    rows = []
    for model in ("groups", "nlmeans", "nltv", "tv"):
        call = partial(nltile.denoise, sigma=SIGMA, model=model, tile=4096)
        calls = {"plane": partial(call, plane), "zyx": partial(call, stack, axes="zyx", planes="together")}
        calls |= {"tyx": partial(call, stack, axes="tyx", planes="together")} if model != "tv" else {}
        seconds = fastest(calls, 3)
        ratios = [
            f"{seconds[axes] / seconds['plane']:.2f}" if axes in calls else "" for axes in ("zyx", "tyx")
        ]
        rows.append([f"`{model}`", *ratios])
    print_table(["A voxel's cost over a pixel's", "Cubes", "Slices"], rows)


def deconvolution(name: str, truths: list[np.ndarray], psf: np.ndarray, photons: float = 0) -> list[object]:
    """`photons` is the number for each grey level. Without them the noise is white, of σ 4, and is given."""
    psf = (psf / psf.sum()).astype(np.float32)
    margins = [(size // 2,) * 2 for size in psf.shape]
    light = [signal.fftconvolve(np.pad(x, margins, "symmetric"), psf, "valid").clip(0) for x in truths]
    rng = np.random.default_rng(0)
    stacks = [add_noise(rng.poisson(y * photons) / photons, 1) if photons else add_noise(y, 4) for y in light]
    ours = partial(nltile.deblur, psf=psf, axes="zyx", sigma=None if photons else 4)
    inner = (slice(BORDER, -BORDER),) * 3

    def peer(stack: np.ndarray, count: int) -> np.ndarray:
        """Mirrored first, or it would take the outside for black."""
        pad = max(BORDER, psf.shape[-1] // 2)
        padded = richardson_lucy(np.pad(stack.clip(0), pad, "symmetric"), psf, count, clip=False)
        return padded[(slice(pad, -pad),) * 3]

    def score(way: partial) -> float:
        return float(np.mean([psnr(way(y)[inner], x[inner]) for y, x in zip(stacks, truths, strict=True)]))

    best, count = max((score(partial(peer, count=count)), count) for count in COUNTS)
    result = score(ours)
    unpadded = partial(richardson_lucy, stacks[0].clip(0), psf, 40, clip=False)
    seconds = fastest({"ours": partial(ours, stacks[0]), "peer": unpadded}, 3)
    return [name, f"{result:.2f}", f"{best:.2f} ({count})", f"{seconds['ours'] / seconds['peer']:.2f}"]


def main() -> None:
    use_one_core()
    truths = [np.load(path).astype(np.float32) for path in sorted((data_folder() / "volumes").glob("*.npy"))]
    gaussian = named("gaussian:2.2,1.2,1.2")
    z, y, x = np.ogrid[-12:13, -16:17, -16:17]
    squares = 1 + (z / 2) ** 2
    cone = np.exp(-(y**2 + x**2) / (2 * squares)) / squares
    rows = [
        deconvolution("Gaussian, σ 4", truths, gaussian),
        deconvolution("Gaussian, photons", truths[::2], gaussian, 1),
        deconvolution("A cone, photons", truths[::2], cone, 10),
    ]
    print_table(["Deconvolution", "dB", "Richardson-Lucy's best (count)", "Time, over 40 of those"], rows)
    cost_of_a_voxel(truths)
    denoising(truths)


if __name__ == "__main__":
    main()
