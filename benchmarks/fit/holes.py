"""The numbers of the texture in wide holes. PSNR alone would ask for a blur, so the score has two parts."""

import numpy as np
from scipy import ndimage

import nltile
from benchmarks.common import psnr
from benchmarks.fit.search import constant, fit
from benchmarks.fit.trials import pictures
from nltile.operators import poisson, texture

AROUND = 76  # known pixels on each side
HOLE = np.pad(np.ones((72, 72), bool), AROUND)


def score(truth: np.ndarray) -> float:
    """In dB: the PSNR of the hole's coarse shapes, less the error in the strength of its fine detail."""
    result = np.asarray(nltile.inpaint(truth * ~HOLE, HOLE))
    coarse = [ndimage.gaussian_filter(image, 2) for image in (result, truth)]
    fine = [(image - own)[HOLE].std() for image, own in zip((result, truth), coarse, strict=True)]
    return psnr(coarse[0], coarse[1], border=AROUND) - float(abs(20 * np.log10(fine[0] / fine[1])))


def main() -> None:
    truths = pictures(12, len(HOLE))
    numbers = [
        *(constant(texture, name) for name in ("ROUGHNESS", "BOLDNESS", "NEARNESS")),
        constant(texture, "TRUST", most=1),
        constant(poisson, "CURL"),
    ]
    fit("texture", numbers, lambda: float(np.mean([score(truth) for truth in truths])))


if __name__ == "__main__":
    main()
