"""`destripe`: its quality, the harm it does to images without stripes, and its cost."""

import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage
from skimage import data

import nltile
from benchmarks.common import add_noise, data_folder, load, print_table, psnr

Spoiler = Callable[[np.ndarray, np.random.Generator], np.ndarray]


def columns(
    image: np.ndarray, rng: np.random.Generator, offset: float, gain: float = 0, width: float = 0
) -> np.ndarray:
    offsets = ndimage.gaussian_filter(rng.normal(size=image.shape[1]), width)
    return image * rng.normal(1, gain, image.shape[1]) + offset * offsets / offsets.std()


def field(
    shape: tuple[int, ...], rng: np.random.Generator, width: float, length: float, degrees: float
) -> np.ndarray:
    """Noise of unit variance, smoothed by a Gaussian that is long in one direction."""
    down, across = np.meshgrid(*(2 * np.pi * np.fft.fftfreq(2 * size) for size in shape), indexing="ij")
    cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    spread = (length * (across * cosine - down * sine)) ** 2 + (width * (across * sine + down * cosine)) ** 2
    smooth = np.fft.ifft2(np.fft.fft2(rng.normal(size=down.shape)) * np.exp(-spread / 2)).real
    return smooth[: shape[0], : shape[1]] / smooth.std()


def streaks(
    image: np.ndarray, rng: np.random.Generator, size: float, width: float, length: float, degrees: float = 90
) -> np.ndarray:
    return image + size * field(image.shape, rng, width, length, degrees)


def shadows(image: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return image * np.exp(0.08 * field(image.shape, rng, 1, 40, 0))


def faulty(image: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    dead, hot, weak, bright = rng.choice(np.arange(16, image.shape[1] - 16, 8), 4, replace=False)
    out = image.copy()
    out[:, dead] = 0
    out[:, hot] = 255
    out[:, weak] *= 0.6
    out[:, bright] += 40
    return out


SPOILERS: dict[str, Spoiler] = {
    "Columns: offsets of 6, gains of 3%": partial(columns, offset=6, gain=0.03),
    "Columns: offsets of 2": partial(columns, offset=2),
    "Columns: offsets of 8, 2 px wide": partial(columns, offset=8, width=2),
    "Four faulty columns": faulty,
    "Streaks of 10, 0.8 × 60 px, horizontal": partial(streaks, size=10, width=0.8, length=60, degrees=0),
    "Streaks of 5, 0.6 × 150 px": partial(streaks, size=5, width=0.6, length=150),
    "Streaks of 6, 0.7 × 15 px": partial(streaks, size=6, width=0.7, length=15),
    "Streaks of 10, 2 × 80 px": partial(streaks, size=10, width=2, length=80),
    "Streaks of 10, 1 × 60 px, at 25°": partial(streaks, size=10, width=1, length=60, degrees=25),
    "Shadows of 8%, 1 × 40 px, horizontal": shadows,
}


def spoilt(images: list[np.ndarray], spoil: Spoiler) -> list[np.ndarray]:
    return [spoil(image, np.random.default_rng(seed)).astype(np.float32) for seed, image in enumerate(images)]


def mean_psnr(results: list[np.ndarray], images: list[np.ndarray]) -> float:
    """No image counts for more than 60 dB."""
    pairs = zip(results, images, strict=True)
    return float(np.mean([min(psnr(result, image.clip(0, 255) + 1e-3), 60) for result, image in pairs]))


def table(seed: int) -> np.ndarray:
    """Figures between rules, as drawn or as scanned."""
    rng = np.random.default_rng(seed)
    down, across, margin = rng.integers(14, 40), rng.integers(40, 120), rng.choice([0, 12, 40])
    rule = {"fill": int(rng.choice([0, 60, 190])), "width": int(rng.integers(1, 3))}
    kind = rng.choice(["both", "both", "rows", "columns", "shaded"])
    page = Image.new("L", (640, 512), 245)
    draw = ImageDraw.Draw(page)
    for row, y in enumerate(range(margin, 512 - margin, down)):
        if kind == "shaded" and row % 2:
            draw.rectangle([margin, y, 640 - margin, y + down], fill=215)
        if kind != "columns":
            draw.line([margin, y, 640 - margin, y], **rule)
        for x in range(margin, 600 - margin, across):
            draw.text((x + 5, y + 2), str(rng.integers(10 ** rng.integers(2, 6))), fill=0)
    for x in range(margin, 640 - margin, across) if kind != "rows" else ():
        draw.line([x, margin, x, 512 - margin], **rule)
    blurred = ndimage.gaussian_filter(np.asarray(page, np.float32), rng.choice([0, 0, 0.7]))
    return add_noise(blurred, rng.choice([0, 3, 15]), seed).clip(0, 255)


def unstriped() -> dict[str, list[np.ndarray]]:
    folder = data_folder()
    drawn = [picture().astype(np.float32) for picture in (data.brick, data.page, data.text)]
    grey = {name: load(folder / name) for name in ("Kodak24", "Set12", "domains", "fingerprint", "FMD")}
    return grey | {
        "brick, page, text": drawn,
        "Kodak24 and domains in colour": load(folder / "Kodak24", "RGB") + load(folder / "domains", "RGB"),
        "Kodak24 and domains with noise of 15": [
            add_noise(image, 15).clip(0, 255) for image in grey["Kodak24"] + grey["domains"]
        ],
        "Ruled tables": [table(seed) for seed in range(60)],
    }


def quality() -> None:
    sets = {name: load(data_folder() / name) for name in ("Set12", "domains")}
    rows: list[list[object]] = []
    for name, spoil in SPOILERS.items():
        rows.append([name])
        for images in sets.values():
            inputs = spoilt(images, spoil)
            after = mean_psnr([nltile.destripe(image) for image in inputs], images)
            rows[-1].append(f"{mean_psnr(inputs, images):.1f} → {after:.1f}")
    print_table(["Stripes", *sets], rows)


def harm() -> None:
    rows: list[list[object]] = []
    for name, images in unstriped().items():
        directions = ("auto", "vertical", "horizontal", 30)
        results = [(nltile.destripe(image, direction=way), image) for image in images for way in directions]
        changed = [psnr(result, image) for result, image in results if not np.array_equal(result, image)]
        rows.append([name, len(results), len(changed), f"{min(changed):.1f}" if changed else ""])
    print_table(["Images without stripes", "Runs", "Changed", "Worst, in dB"], rows)


def cpu_seconds(calls: list[Callable[[], object]]) -> np.ndarray:
    """Each call's shorter time of two. They take turns, so that a busy spell hits all of them alike."""
    times = []
    for call in calls * 2:
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return np.reshape(times, (2, -1)).min(axis=0)


def cost() -> None:
    photos = [photo for photo in load(data_folder() / "Kodak24", "RGB") if photo.shape[0] == 512]
    colour = np.vstack([np.hstack(photos[n : n + 3]) for n in range(0, 12, 3)])[:, :2048]
    images = [colour.mean(axis=2), colour]
    calls = [partial(nltile.denoise, add_noise(image, 25), sigma=25) for image in images]
    for spoil in SPOILERS.values():
        inputs = spoilt(images[:1], spoil)[0], np.dstack(spoilt(list(colour.transpose(2, 0, 1)), spoil))
        calls += [partial(nltile.destripe, image) for image in inputs]
    denoising, *others = cpu_seconds(calls).reshape(-1, 2)
    rows: list[list[object]] = [["`denoise` with a given σ", *(f"{seconds:.2f} s" for seconds in denoising)]]
    for name, seconds in zip(SPOILERS, others, strict=True):
        rows.append([name, *(f"{ratio:.2f} ×" for ratio in seconds / denoising)])
    print_table(["CPU time on 2048 × 2048", "Grey", "Colour"], rows)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*no stripes found")
    quality()
    harm()
    cost()
