"""Denoising quality of each preset: synthetic noise, known and estimated, and real noise from microscopes."""

import numpy as np

import nltile
from benchmarks.common import add_noise, data_folder, load, print_table, psnr

PRESETS = ("fast", "balanced", "best")

Pairs = list[tuple[np.ndarray, np.ndarray]]  # noisy and clean


def spoilt(images: list[np.ndarray], sigma: float) -> Pairs:
    return [(add_noise(image, sigma, seed), image) for seed, image in enumerate(images)]


def main() -> None:
    data = data_folder()
    grey, micrographs = load(data / "Set12"), load(data / "FMD")  # by name, each _gt comes before its _raw
    cases: dict[str, tuple[Pairs, float | None]] = {
        **{f"Set12, σ {sigma}": (spoilt(grey, sigma), sigma) for sigma in (15, 25, 50)},
        "Set12, σ 25, estimated": (spoilt(grey, 25), None),
        "Kodak in colour, σ 25": (spoilt(load(data / "Kodak24", "RGB", 256), 25), 25),
        "Fluorescence, real noise": (list(zip(micrographs[1::2], micrographs[::2], strict=True)), None),
    }
    rows = []
    for name, (pairs, sigma) in cases.items():
        scores = [[psnr(noisy, clean) for noisy, clean in pairs]]
        scores += [
            [psnr(nltile.denoise(noisy, sigma=sigma, preset=preset), clean) for noisy, clean in pairs]
            for preset in PRESETS
        ]
        rows.append([name, *(f"{np.mean(column):.2f}" for column in scores)])
    print_table(["dB", "Input", *(f"`{preset}`" for preset in PRESETS)], rows)


if __name__ == "__main__":
    main()
