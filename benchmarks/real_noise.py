"""Blind denoising: its quality on real and drawn noise, the harm it does to clean images, and its cost."""

import io
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage import data as samples

import nltile
from benchmarks.common import add_noise, data_folder, load, print_table, psnr, use_one_core
from nltile.job.tasks import DenoiseJob
from nltile.run.request import Request
from nltile.solve import refining

Pairs = list[tuple[np.ndarray, np.ndarray]]  # noisy and clean
SAMPLES = ("astronaut", "brick", "camera", "chelsea", "coffee", "coins", "grass", "gravel", "moon", "text")


def as_bytes(image: np.ndarray) -> np.ndarray:
    return np.clip(image, 0, 255).round().astype(np.uint8)


def compressed(image: np.ndarray, quality: int = 85) -> np.ndarray:
    file = io.BytesIO()
    Image.fromarray(as_bytes(image)).save(file, "JPEG", quality=quality)
    return np.asarray(Image.open(file))


def grain(shape: tuple[int, ...], width: float, rng: np.random.Generator) -> np.ndarray:
    field = ndimage.gaussian_filter(rng.normal(size=shape), (width, width, 0)[: len(shape)])
    return field / field.std()


def film(image: np.ndarray, width: float, rng: np.random.Generator) -> np.ndarray:
    """Strongest in the mid-tones. A grain is about 2.5 widths across."""
    return as_bytes(image + grain(image.shape, width, rng) * (3 + 44 * image / 255 * (1 - image / 255)))


def shot(image: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Photon noise, then JPEG."""
    return compressed(rng.poisson(image / 1.5 + 20) * 1.5 - 30)


def cameras(data: Path) -> Pairs:
    paths = [
        (path, path.with_name(path.name.replace("_real", "_mean"))) for path in data.glob("camera/*_real.*")
    ]
    return [(np.asarray(Image.open(one)), np.asarray(Image.open(mean))) for one, mean in sorted(paths)]


def halved(images: list[np.ndarray]) -> list[np.ndarray]:
    """With next to no noise, and much fine texture."""
    return [np.asarray(Image.fromarray(as_bytes(image)).reduce(2), np.float32) for image in images]


def mean_psnr(pairs: Pairs, **options: object) -> str:
    return f"{np.mean([psnr(nltile.denoise(noisy, **options), clean) for noisy, clean in pairs]):.2f}"


def quality(data: Path) -> None:
    rng = np.random.default_rng(0)
    grey, micrographs = load(data / "Set12"), load(data / "FMD")
    cases = {
        "Cameras, real": cameras(data),
        "Fluorescence, real": list(zip(micrographs[1::2], micrographs[::2], strict=True)),
        **{f"Grain of {2.5 * w:g} px": [(film(x, w, rng), x) for x in grey] for w in (0.8, 1.6, 3.2)},
        "Photons, then JPEG": [(shot(x, rng), x) for x in load(data / "Set5", "RGB")],
    }
    rows = []
    for name, pairs in cases.items():
        shipped = refining.KEPT, refining.MISSED
        refining.KEPT, refining.MISSED = 1, 0
        unrefined = mean_psnr(pairs)
        refining.KEPT, refining.MISSED = shipped
        rows.append(
            [name, mean_psnr(pairs, sigma=0), mean_psnr(pairs, noise="gaussian"), unrefined, mean_psnr(pairs)]
        )
    print_table(["dB", "Input", "Taken as white", "Not refined", "Default"], rows)


def harm(data: Path) -> None:
    sets = {
        "Kodak24 and domains, halved": halved(load(data / "Kodak24", "RGB") + load(data / "domains", "RGB")),
        "Ten pictures of scikit-image": [getattr(samples, name)().astype(np.float32) for name in SAMPLES],
    }
    scores = {name: [psnr(nltile.denoise(x), x + 0.01) for x in images] for name, images in sets.items()}
    rows = [[name, f"{np.median(values):.1f}", f"{min(values):.1f}"] for name, values in scores.items()]
    print_table(["Clean images against themselves, dB", "Median", "Worst"], rows)


def white_sigma(data: Path) -> None:
    rows = []
    for sigma in (5, 10, 25, 50):
        images = [add_noise(image, sigma, seed) for seed, image in enumerate(load(data / "Set12"))]
        errors = np.array([Request.open(DenoiseJob(x)).task.survey().sigma[0] / sigma - 1 for x in images])
        rows.append([sigma, f"{errors.mean():+.1%}", f"{errors[np.abs(errors).argmax()]:+.1%}"])
    print_table(["White σ on Set12", "Mean error", "Worst"], rows)


def cost(data: Path) -> None:
    rng = np.random.default_rng(0)
    mosaic = np.block(
        [[[image] for image in load(data / "Kodak24", "RGB", 512)[n : n + 4]] for n in (0, 4, 8, 12)]
    )
    cases = {
        "Grain of 4 px, grey": film(mosaic.mean(axis=2), 1.6, rng),
        "Grain of 8 px, grey": film(mosaic.mean(axis=2), 3.2, rng),
        "Photons, grey": as_bytes(2 * rng.poisson(mosaic.mean(axis=2) / 2)),
        "Cameras, colour": np.block(
            [[[noisy] for noisy, _ in cameras(data)[n : n + 4]] for n in (0, 2, 4, 6)]
        ),
    }
    rows = []
    for name, image in cases.items():
        turns = [[_cpu_seconds(nltile.denoise, image, sigma=sigma) for sigma in (10, None)] for _ in range(4)]
        told, blind = np.min(turns, axis=0)
        rows.append([name, f"{told:.2f}", f"{blind / told:.2f}"])
    print_table(["2048 × 2048", "With σ given, s", "Blind, × that"], rows)


def _cpu_seconds(call: Callable[..., object], *arguments: object, **keywords: object) -> float:
    start = time.process_time()
    call(*arguments, **keywords)
    return time.process_time() - start


if __name__ == "__main__":
    use_one_core()
    for table in (quality, harm, white_sigma, cost):
        table(data_folder())
