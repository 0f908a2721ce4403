"""The public images, and how things are timed."""

import os
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from PIL import Image


def data_folder() -> Path:
    if len(sys.argv) < 2 or not Path(sys.argv[1], "Set12").is_dir():
        sys.exit("Give a folder that holds the public images (Set12, Kodak24, ...); see docs/performance.md.")
    return Path(sys.argv[1])


def load(folder: Path, mode: str = "L", crop: int | None = None) -> list[np.ndarray]:
    """Every image in a folder, as float32; `crop` takes a central square with the Bayer phase unchanged."""
    paths = sorted(path for path in folder.iterdir() if path.suffix in (".png", ".bmp"))
    images = [np.asarray(Image.open(path).convert(mode), np.float32) for path in paths]
    if crop is None:
        return images
    corners = [[(size - crop) // 4 * 2 for size in image.shape[:2]] for image in images]
    return [image[y : y + crop, x : x + crop] for image, (y, x) in zip(images, corners, strict=True)]


def add_noise(image: np.ndarray, sigma: float, seed: int = 0) -> np.ndarray:
    return (image + np.random.default_rng(seed).normal(0, sigma, image.shape)).astype(np.float32)


def psnr(result: object, truth: np.ndarray, border: int = 0) -> float:
    inner = np.s_[border : -border or None, border : -border or None]
    error = np.clip(np.asarray(result, np.float64), 0, 255)[inner] - truth[inner]
    return float(10 * np.log10(255**2 / np.mean(error**2)))


def use_one_core() -> None:
    """Start again on one core, so that every library sizes its thread pool for it."""
    if len(os.sched_getaffinity(0)) > 1:
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
        os.execv(sys.executable, sys.orig_argv)


def fastest(calls: dict[str, Callable[[], object]], repeats: int = 5) -> dict[str, float]:
    """Each call's shortest time. They take turns, so that a noisy spell hits all of them alike."""
    best = dict.fromkeys(calls, float("inf"))
    for _ in range(repeats):
        for name, call in calls.items():
            start = time.perf_counter()
            call()
            best[name] = min(best[name], time.perf_counter() - start)
    return best


def print_table(header: list[str], rows: list[list[object]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()
