"""Refine a noise model by what a first pass with it removes from the sample.

Where the pass leaves the image flattest, there is no picture. What it leaves there is noise that the model
lacks, and each ring of the spectrum rises by that. This is a reduce stage over the sample. It comes before
the plan, whose halo depends on the result, and the manifest records what it gives.
"""

from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from nltile.engine.executors import Threads
from nltile.engine.recipe import Reader, Reduction
from nltile.engine.rounds import summed
from nltile.images.header import Header
from nltile.images.limits import SAMPLE_SIDE
from nltile.models.groups import Groups
from nltile.noise.blocks import Blocks
from nltile.noise.channels import spans
from nltile.noise.flat_spectrum import RING, RING_SHARES, SHARES, ring_means
from nltile.noise.model import NoiseModel
from nltile.noise.places import AMPLE, STRIDES, WIDE, Places
from nltile.noise.spectrum import Colour, Spectrum
from nltile.solve.denoising import Denoising
from nltile.tiling.box import Box
from nltile.tiling.frame import Frame
from nltile.tiling.grid import Grid

PASS = Groups(passes=1, step=8, search=16, group=16, polish=0)  # not the job's, so that a model suits any job
CLASSES = np.geomspace(1e-3, 10, 41)  # of what is left in a block, over the noise; counts by class add up
COLUMNS = 1 + len(RING_SHARES)  # a class's count, then its power in each ring
# Fitted by benchmarks/fit/noise.py.
FLATTEST = 0.05  # share of the blocks
KEPT = 0.9  # of a ring's power, if nothing is left
MISSED = 3.0  # times what is left; the pass has thinned that out too
MOST_LEFT = 0.4  # of the noise; the more is left beyond this, the more of it is picture


def _measure(denoising: Denoising, read: Reader, core: Box) -> np.ndarray:
    noise = denoising.noise
    pixels = read("input", core)[:, 0]
    box = core.at(0)
    sums = np.zeros((len(noise.spectra), len(CLASSES) + 1, COLUMNS))
    for family, part in spans(noise.families):
        places = Places.of(pixels[family.channels].sum(axis=0)[None], WIDE, stride=STRIDES[WIDE][0])
        if places.shape != (WIDE, WIDE) or all(spectrum.white for spectrum in noise.spectra[part]):
            continue
        noisy = denoising.whitened(pixels, family, part)
        estimate, _ = PASS.denoise(noisy, None, Frame(box, box, box), {})
        for plane, total in zip(estimate, sums[part], strict=True):
            blocks = Blocks.of(plane[None], places)
            rings = np.stack([blocks.weighed(SHARES * (ring == RING)) for ring in range(COLUMNS - 1)], axis=1)
            classes = np.digitize(rings[:, 1:].sum(axis=1), CLASSES)
            np.add.at(total, classes, np.column_stack([np.ones(len(rings)), rings / RING_SHARES]))
    return sums.reshape(-1, 1, 1, 1)


def refined(noise: NoiseModel, windows: list[np.ndarray]) -> NoiseModel:
    """From a model just fitted to these (channel, y, x) windows."""
    if all(spectrum.white for spectrum in noise.spectra):
        return noise
    box = Box.of((len(windows), *np.min([window.shape[1:] for window in windows], axis=0).tolist()))
    header = Header({"c": len(noise.curves), "y": box.bottom, "x": box.right}, "float64")
    measure = partial(_measure, Denoising(header, PASS, noise, 1.0))
    channels = len(noise.spectra) * (len(CLASSES) + 1) * COLUMNS
    reduction = Reduction("noise", Grid(box, SAMPLE_SIDE), measure, channels, box.shape)

    def read(name: str, core: Box) -> np.ndarray:
        return windows[core.front][core.in_plane(box)][:, None]

    totals = summed(reduction, read, Threads(1)).reshape(len(noise.spectra), -1, COLUMNS)
    fitted = cast(list[Spectrum], noise.spectra)
    spectra: list[Colour] = []
    for _, part in spans(noise.families):
        rises = [_rise(*pair) for pair in zip(fitted[part], totals[part], strict=True)]
        # The first component holds most of the picture, so it tells best whether picture was left.
        most = np.inf if fitted[part][0].white else rises[0]
        spectra += [
            s.raised(np.minimum(rise, most)[RING]) for s, rise in zip(fitted[part], rises, strict=True)
        ]
    return replace(noise, spectra=spectra).normalised()


def _rise(spectrum: Spectrum, classes: np.ndarray) -> np.ndarray:
    """A factor for each ring."""
    totals = np.cumsum(classes, axis=0, dtype=np.float64)
    if totals[-1, 0] < AMPLE:
        return np.ones(len(RING_SHARES))
    count = FLATTEST * totals[-1, 0]
    left = np.array([np.interp(count, [0, *totals[:, 0]], [0, *ring]) for ring in totals.T[1:]]) / count
    left /= ring_means(spectrum.whitened)
    left[0] = left[1]  # shading stays whatever the noise
    return KEPT + MISSED * np.minimum(left, MOST_LEFT**2 / np.maximum(left, MOST_LEFT))
