"""Make the before/after pictures in docs/pictures, from drawings and scikit-image's data.

The scan is downloaded, which needs the package `pooch`.
"""

from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage, signal
from skimage import data, draw

import nltile
from nltile.job.tasks import DeblurJob
from nltile.operators.psf import named
from nltile.run.request import Request

FOLDER = Path(__file__).parent / "pictures"
OPTICS = "widefield:na=1.3,wavelength=520"


def save(name: str, before: np.ndarray, after: np.ndarray) -> None:
    gap = np.full((len(after), 6, *after.shape[2:]), 255)
    pair = np.rint(np.hstack([before, gap, after])).clip(0, 255).astype(np.uint8)
    Image.fromarray(pair).save(FOLDER / f"{name}.jpg", quality=92, subsampling=0)


def volume(rng: np.random.Generator) -> None:
    """Tubes at a slant. The rows are xy and xz; the columns the truth, the data and the result."""
    z, y, x = np.ogrid[:40, :96, :96]
    radii = [np.hypot(2 * (z - 8 - 8 * n), x - 18 - 20 * n + 0 * y) for n in range(4)]
    truth = 3000.0 * sum((radius > 4) & (radius < 7) for radius in radii) * (abs(y - 48) < 34)
    optics = {"spacing": (0.2, 0.1, 0.1), "axes": "zyx"}
    psf = Request.open(DeblurJob(truth, OPTICS, **optics)).task.psf[0]
    seen = 100.0 + rng.poisson(signal.fftconvolve(truth, psf, "same").clip(0))
    stacks = truth, seen - 100, nltile.deblur(seen, OPTICS, **optics) - 100
    views = [
        np.vstack([s[16, 4:60], np.full((2, 96), np.inf), s[:, 48].repeat(2, axis=0)]) / s.max()
        for s in stacks
    ]
    sheet = np.hstack([np.pad(view, [(0, 0), (0, 2)], constant_values=1) for view in views])[:, :-2]
    picture = np.rint(255 * sheet.clip(0, 1)).astype(np.uint8).repeat(2, axis=0).repeat(2, axis=1)
    Image.fromarray(picture).save(FOLDER / "volume.png", optimize=True)


def scan(stack: np.ndarray) -> None:
    """Part of the middle plane of a stack, with the microscope's own noise, twice enlarged."""
    planes = [each[len(stack) // 2, 20:180, 24:224] for each in (stack, nltile.denoise(stack, axes="zyx"))]
    black, white = np.percentile(planes[1], (0.5, 99.5))
    save("scan", *(np.kron(255 * (plane - black) / (white - black), np.ones((2, 2))) for plane in planes))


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

    volume(np.random.default_rng(0))
    scan(data.cells3d()[:, 1])


if __name__ == "__main__":
    main()
