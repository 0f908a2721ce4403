"""Each task's cost against denoising on one core, its quality, and its seams."""

from collections.abc import Callable
from functools import partial

import numpy as np
from PIL import Image
from scipy import ndimage

import nltile
from benchmarks.common import add_noise, data_folder, fastest, load, print_table, psnr, use_one_core

TILE = 256


def restorations(
    grey: np.ndarray, colour: np.ndarray, shake: np.ndarray
) -> dict[str, Callable[..., np.ndarray]]:
    holes = np.random.default_rng(0).random(grey.shape) < 0.8
    mosaic = colour[..., 1].copy()
    mosaic[::2, ::2], mosaic[1::2, 1::2] = colour[::2, ::2, 0], colour[1::2, 1::2, 2]
    small = np.asarray(Image.fromarray(grey).resize([size // 2 for size in grey.shape[::-1]], Image.BICUBIC))
    chance = np.random.default_rng(1).random(grey.shape)
    salted = np.where(chance < 0.3, 255 * (chance < 0.15), ndimage.gaussian_filter(grey, 2))
    return {
        "denoise": partial(nltile.denoise, add_noise(grey, 25), sigma=25),
        "denoise, colour": partial(nltile.denoise, add_noise(colour, 25), sigma=25),
        "deblur, Gaussian": partial(
            nltile.deblur, add_noise(ndimage.gaussian_filter(grey, 1.6), 2), "gaussian:1.6", sigma=2
        ),
        "deblur, shake": partial(
            nltile.deblur, add_noise(ndimage.convolve(grey, shake), 2.55), shake, sigma=2.55
        ),
        "deblur, 30% impulses": partial(nltile.deblur, salted, "gaussian:2", noise="impulse"),
        "inpaint, 80% missing": partial(nltile.inpaint, grey * ~holes, holes),
        "upscale × 2": partial(nltile.upscale, small, 2, sigma=0),
        "demosaic, colour": partial(nltile.demosaic, mosaic, "RGGB", sigma=0),
    }


def main() -> None:
    use_one_core()
    data = data_folder()
    grey, colour = load(data / "Set12")[9], load(data / "Kodak24", "RGB", crop=512)[4]
    calls = restorations(grey, colour, np.load(data / "Levin09/Levin09.npz")["k1"])
    seconds, rows = fastest(dict(calls), 3), []
    lines = [(np.arange(4, size + 4) % TILE < 8) & (np.arange(size) % (size - 4) >= 4) for size in grey.shape]
    border = lines[0][:, None] | lines[1]
    for name, call in calls.items():
        truth, peer = (colour, "denoise, colour") if "colour" in name else (grey, "denoise")
        whole, tiled = call(), call(tile=TILE)
        losses = (
            psnr(tiled[part], truth[part]) - psnr(whole[part], truth[part])
            for part in (np.s_[:], np.s_[border, None])
        )
        seam = np.sqrt(np.mean((tiled - whole)[border] ** 2))
        rows.append(
            [
                name,
                f"{psnr(whole, truth):.2f}",
                f"{seconds[name] / seconds[peer]:.1f}",
                *(f"{loss:+.3f}" for loss in losses),
                f"{seam:.3f}",
            ]
        )
    print_table(["", "dB", "Cost, × denoising", "Tiled, dB", "At borders, dB", "At borders, RMS"], rows)


if __name__ == "__main__":
    main()
