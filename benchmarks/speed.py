"""Denoising speed and quality against the peers, on one core: Set12 at σ 25.

A second argument names a file for the plot.
"""

import sys
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec

import bm3d
import cv2
import numpy as np

import nltile
from benchmarks.common import add_noise, data_folder, fastest, load, print_table, psnr, use_one_core

SIGMA = 25
OPENCV = "OpenCV NL-means"
MODELS = {"groups": "fast balanced best", "nlmeans": "balanced", "nltv": "balanced"}
Method = Callable[[np.ndarray], object]


def opencv(image: np.ndarray) -> np.ndarray:
    return cv2.fastNlMeansDenoising(np.rint(image).clip(0, 255).astype(np.uint8), None, 0.9 * SIGMA, 7, 21)


def bm3dcpu(image: np.ndarray, step: int, passes: int, sigma: float) -> np.ndarray:
    import vapoursynth

    def fill(n: int, f: vapoursynth.VideoFrame) -> vapoursynth.VideoFrame:
        frame = f.copy()
        np.asarray(frame[0])[...] = image / 255
        return frame

    core = vapoursynth.core
    blank = core.std.BlankClip(
        width=image.shape[1], height=image.shape[0], format=vapoursynth.GRAYS, length=1
    )
    clip = core.std.ModifyFrame(blank, blank, fill)
    result = core.bm3dcpu.BM3D(clip, sigma=sigma, block_step=step, bm_range=9)
    if passes == 2:
        result = core.bm3dcpu.BM3D(clip, result, sigma=sigma, block_step=step, bm_range=9)
    return np.array(result.get_frame(0)[0]) * 255


def vapoursynth_methods(noisy: list[np.ndarray], clean: list[np.ndarray]) -> dict[str, Method]:
    """Its σ is on a scale of its own, so it gets the best one."""
    methods: dict[str, Method] = {}
    for step, passes in ((8, 1), (4, 1), (8, 2), (6, 2), (4, 2), (2, 2)) if find_spec("vapoursynth") else ():
        tried = [
            partial(bm3dcpu, step=step, passes=passes, sigma=SIGMA * scale)
            for scale in (0.85, 1, 1.15, 1.3, 1.5)
        ]
        best = max(
            tried,
            key=lambda method: np.mean([psnr(method(y), x) for y, x in zip(noisy[:7], clean, strict=False)]),
        )
        methods[f"bm3dcpu, step {step}, {passes} pass{'es' * (passes > 1)}"] = best
    return methods


def measure(
    methods: dict[str, Method], noisy: list[np.ndarray], clean: list[np.ndarray], repeats: int
) -> dict[str, tuple[float, float]]:
    """Mean PSNR and megapixels a second."""
    seconds, scores = dict.fromkeys(methods, 0.0), dict.fromkeys(methods, 0.0)
    for image, truth in zip(noisy, clean, strict=True):
        results: dict[str, object] = {}
        calls = {name: partial(_keep, results, name, method, image) for name, method in methods.items()}
        for name, best in fastest(calls, repeats).items():
            seconds[name] += best
            scores[name] += psnr(results[name], truth) / len(clean)
    return {
        name: (scores[name], sum(image.size for image in clean) / 1e6 / seconds[name]) for name in methods
    }


def _keep(results: dict[str, object], name: str, method: Method, image: np.ndarray) -> None:
    results[name] = method(image)


def plot(figures: dict[str, tuple[float, float]], path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure((7.5, 4.2), layout="constrained")
    axes = figure.subplots()
    for name, (decibels, speed) in figures.items():
        axes.plot(
            1 / speed,
            decibels,
            "o",
            color="#2563eb" if "`" in name else "#ea580c" if "cpu" in name else "#555",
        )
        if "cpu" not in name or name == list(figures)[-2]:
            axes.annotate(
                name.replace("`", "").replace(", balanced", "").partition(", step")[0],
                (1 / speed, decibels),
                (6, 3),
                textcoords="offset points",
                size=8,
            )
    axes.set(
        xscale="log",
        xlabel="Seconds a megapixel, one core",
        ylabel="PSNR on Set12 at σ 25, dB",
        xlim=(0.04, 150),
    )
    axes.grid(alpha=0.3)
    figure.savefig(path, dpi=110)


def main() -> None:
    use_one_core()
    data = data_folder()
    clean = load(data / "Set12")
    noisy = [add_noise(image, SIGMA, seed) for seed, image in enumerate(clean)]
    methods: dict[str, Method] = {
        f"`{model}`, `{preset}`": partial(nltile.denoise, sigma=SIGMA, model=model, preset=preset)
        for model, presets in MODELS.items()
        for preset in presets.split()
    }
    figures = measure(methods | {OPENCV: opencv} | vapoursynth_methods(noisy, clean), noisy, clean, 3)
    figures |= measure({"bm3d": partial(bm3d.bm3d, sigma_psd=SIGMA)}, noisy, clean, 1)
    rows = [
        [
            name,
            f"{decibels:.2f}",
            *(f"{speed / unit:.3g}" for unit in (1, figures["bm3d"][1], figures[OPENCV][1])),
        ]
        for name, (decibels, speed) in figures.items()
    ]
    print_table(["", "dB", "Mpx/s", "× bm3d", "× OpenCV"], rows)
    colours = [add_noise(image, SIGMA) for image in load(data / "Kodak24", "RGB")[::6]]
    greys = [add_noise(image, SIGMA) for image in load(data / "Kodak24")[::6]]
    seconds = fastest(
        {
            kind: lambda images=images: [nltile.denoise(image, sigma=SIGMA) for image in images]
            for kind, images in (("colour", colours), ("grey", greys))
        },
        3,
    )
    print(f"Colour costs {seconds['colour'] / seconds['grey']:.2f} times grey.")
    if sys.argv[2:]:
        plot(figures, sys.argv[2])


if __name__ == "__main__":
    main()
