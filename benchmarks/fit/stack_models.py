"""The numbers of `nlmeans`, `nltv` and `tv` on stacks.

The argument is a folder of clean (z, y, x) volumes from 0 to 255, as .npy files. Those with "time" in their
name are series of frames, which cubes are not meant for.
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common import add_noise, psnr
from benchmarks.fit.search import Number, fit
from benchmarks.fit.trials import width
from nltile.models import nlmeans, variational
from nltile.models.protocol import Form, Model, Sums, Tuning
from nltile.models.registry import MODELS, build_model
from nltile.tiling.box import Box
from nltile.tiling.frame import Frame

SIGMAS = (25, 10)
CROP = (16, 64, 64)
DEFAULTS = {"nlmeans": ["h"], "nltv": ["weight", "h"], "tv": ["weight"]}
GUIDES = {"nlmeans": nlmeans, "nltv": variational}  # where each has its CUBE_GUIDE_TAPS


def volumes(folder: Path, form: Form) -> list[np.ndarray]:
    paths = [path for path in sorted(folder.glob("*.npy")) if form is Form.SLICES or "time" not in path.stem]
    return [middle(np.load(path)).astype(np.float32) for path in paths]


def middle(volume: np.ndarray) -> np.ndarray:
    starts = np.maximum(np.subtract(volume.shape, CROP) // 2, 0)
    return volume[tuple(map(slice, starts, starts + CROP))]


def denoised(model: Model, noisy: np.ndarray) -> np.ndarray:
    box = Box((0, 0, 0), noisy.shape)
    estimate = None
    tuning: Tuning | None = None
    sums: Sums = ()
    for _ in range(model.rounds):
        tuning = model.tune(tuning, sums)
        estimate, sums = model.denoise(noisy[None], estimate, Frame(box, box, box), tuning)
    return estimate[0]


def mean_psnr(name: str, form: Form, parameters: dict[str, float], truths: list[np.ndarray]) -> float:
    model = build_model(name, "balanced", parameters, form)
    scores = [
        psnr(sigma * denoised(model, add_noise(truth, sigma, seed) / sigma), truth)
        for seed, truth in enumerate(truths)
        for sigma in SIGMAS
    ]
    return float(np.mean(scores))


def main() -> None:
    if len(sys.argv) < 2 or not any(Path(sys.argv[1]).glob("*.npy")):
        sys.exit("Give a folder that holds clean volumes as .npy files, and optionally the names of models.")
    for name in sys.argv[2:] or DEFAULTS:
        for form, presets in MODELS[name].stack_presets.items():
            chosen: dict[str, float] = {}
            numbers = [
                Number(key, presets["balanced"][key], partial(chosen.__setitem__, key))
                for key in DEFAULTS[name]
            ]
            if form is Form.CUBES and name in GUIDES:
                numbers.append(width(GUIDES[name], "CUBE_GUIDE_TAPS"))
            truths = volumes(Path(sys.argv[1]), form)
            fit(f"{name}, {form}", numbers, partial(mean_psnr, name, form, chosen, truths))


if __name__ == "__main__":
    main()
