"""Denoising speed and quality against the peers, on one core: Set12 at σ 25."""

from collections.abc import Callable
from functools import partial

import bm3d
import cv2
import numpy as np

import nltile
from benchmarks.common import add_noise, data_folder, fastest, load, print_table, psnr, use_one_core

SIGMA = 25


def opencv(image: np.ndarray) -> np.ndarray:
    return cv2.fastNlMeansDenoising(np.rint(image).clip(0, 255).astype(np.uint8), None, 0.9 * SIGMA, 7, 21)


def main() -> None:
    use_one_core()
    clean = load(data_folder() / "Set12")
    noisy = [add_noise(image, SIGMA, seed) for seed, image in enumerate(clean)]
    methods: dict[str, Callable[[np.ndarray], object]] = {
        f"`{model}`, `{preset}`": partial(nltile.denoise, sigma=SIGMA, model=model, preset=preset)
        for model, presets in {
            "groups": "fast balanced best",
            "nlmeans": "balanced",
            "nltv": "balanced",
        }.items()
        for preset in presets.split()
    }
    methods["OpenCV NL-means"] = opencv
    reference = partial(bm3d.bm3d, sigma_psd=SIGMA)
    seconds, scores = dict.fromkeys([*methods, "bm3d"], 0.0), {name: [] for name in [*methods, "bm3d"]}
    for image, truth in zip(noisy, clean, strict=True):
        for group, repeats in ((methods, 4), ({"bm3d": reference}, 1)):
            results: dict[str, object] = {}
            calls = {name: partial(_keep, results, name, method, image) for name, method in group.items()}
            for name, best in fastest(calls, repeats).items():
                seconds[name] += best
                scores[name].append(psnr(results[name], truth))
    megapixels = sum(image.size for image in clean) / 1e6
    rows = [
        [name, f"{np.mean(scores[name]):.2f}", f"{megapixels / spent:.3g}"]
        + [f"{seconds[peer] / spent:.3g}" for peer in ("bm3d", "OpenCV NL-means")]
        for name, spent in seconds.items()
    ]
    print_table(["", "dB", "Mpx/s", "× bm3d", "× OpenCV"], rows)


def _keep(
    results: dict[str, object], name: str, method: Callable[[np.ndarray], object], image: np.ndarray
) -> None:
    results[name] = method(image)


if __name__ == "__main__":
    main()
