"""Make the before/after pictures in docs/pictures, from photographs that scikit-image ships."""

from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage import data, draw

import nltile
from nltile.operators.psf import named

FOLDER = Path(__file__).parent / "pictures"


def save(name: str, before: np.ndarray, after: np.ndarray) -> None:
    gap = np.full((len(after), 6, *after.shape[2:]), 255)
    pair = np.rint(np.hstack([before, gap, after])).clip(0, 255).astype(np.uint8)
    Image.fromarray(pair).save(FOLDER / f"{name}.jpg", quality=92, subsampling=0)


def main() -> None:
    rng = np.random.default_rng(0)
    portrait, cat = (
        data.astronaut()[20:300, 80:400].astype(np.float32),
        data.chelsea()[10:290, 80:400].astype(np.float32),
    )
    camera = data.camera()[60:340, 100:420].astype(np.float32)

    noisy = portrait + rng.normal(0, 25, portrait.shape)
    save("denoise", noisy, nltile.denoise(noisy))

    salted = np.where(rng.random(cat.shape) < 0.3, 255 * rng.integers(0, 2, cat.shape), cat)
    save("impulse", salted, nltile.denoise(salted, noise="impulse"))

    motion = named("motion:15,30")
    blurred = ndimage.convolve(data.camera() * 1.0, motion / motion.sum())[60:340, 100:420] + rng.normal(
        0, 1.5, camera.shape
    )
    save("deblur", blurred, nltile.deblur(blurred, "motion:15,30"))

    scratches = np.zeros(portrait.shape[:2], bool)
    for _ in range(14):
        scratches[draw.line(*rng.integers(0, scratches.shape * 2))] = True
    scratches = ndimage.binary_dilation(scratches, iterations=2)
    scratches[draw.disk((60, 260), 28)] = True
    scratched = np.where(scratches[..., None], 255, portrait)
    save("inpaint", scratched, nltile.inpaint(scratched, scratches))

    small = np.asarray(Image.fromarray(camera).resize((80, 70), Image.BICUBIC))
    save(
        "upscale",
        np.asarray(Image.fromarray(small).resize((320, 280), Image.BICUBIC)),
        nltile.upscale(small, 4),
    )

    seen = (np.add.outer(np.arange(280) % 2, np.arange(320) % 2)[..., None] == np.arange(3)) * cat
    save("demosaic", seen, nltile.demosaic(seen.sum(axis=2), "RGGB"))

    striped = camera * rng.normal(1, 0.05, 320) + rng.normal(0, 8, 320)
    save("destripe", striped, nltile.destripe(striped))


if __name__ == "__main__":
    main()
