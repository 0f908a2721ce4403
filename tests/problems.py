"""A small problem for each task, posed through the public functions alone.

Each takes a side and returns the clean picture, and a function of the task's options that restores it.
"""

from functools import partial

import numpy as np
from scipy import ndimage
from skimage import transform

import nltile
from tests.helpers import colour, grey, mosaic, noisy, reduced, with_impulses


def denoise(side):
    clean = grey(side, side)
    return clean, partial(nltile.denoise, noisy(clean, 25), sigma=25)


def deblur(side):
    clean = grey(side, side)
    return clean, partial(
        nltile.deblur, noisy(ndimage.gaussian_filter(clean, 1.2), 3), "gaussian:1.2", sigma=3
    )


def inpaint(side):
    clean = grey(side, side)
    holes = np.random.default_rng(0).random(clean.shape) < 0.5
    return clean, partial(nltile.inpaint, clean * ~holes, holes)


def upscale(side):
    clean = grey(side, side)
    return clean, partial(nltile.upscale, reduced(clean, 2), 2, sigma=0)


def demosaic(side):
    clean = colour(side, side)
    return clean, partial(nltile.demosaic, mosaic(clean), "RGGB", sigma=0)


def tomography(side):
    inside = np.hypot(*np.indices((side, side)) - side // 2) < side // 2 - 1
    clean, angles = grey(side, side) * inside, np.arange(0, 180, 7.5)
    return clean, partial(nltile.tomography, noisy(transform.radon(clean, angles).T, 20), angles, sigma=20)


def recover(side):
    clean, sensing = grey(side, side), nltile.Sensing((side, side), 0.4, 0)
    return clean, partial(nltile.recover, sensing.measure(clean), sensing)


def decompose(side):
    clean = grey(side, side)
    return clean, lambda **options: nltile.decompose(with_impulses(clean, 0.02), **options)[0]


def blind_colour(side):
    clean = colour(side, side)
    return clean, partial(nltile.denoise, noisy(clean, 15))


def photons(side):
    clean = grey(side, side)
    return clean, partial(nltile.denoise, np.random.default_rng(0).poisson(clean / 4).astype(np.float32) * 4)


def impulses(side):
    clean = grey(side, side)
    return clean, partial(nltile.denoise, with_impulses(clean, 0.2), noise="impulse")


def constrained(side):
    clean, restore = deblur(side)
    return clean, partial(restore, fidelity="constrained")


def tiled(side):
    clean, restore = denoise(side)
    return clean, partial(restore, tile=side // 3)


TASKS = [denoise, deblur, inpaint, upscale, demosaic, tomography, recover, decompose]
VARIANTS = [blind_colour, photons, impulses, constrained, tiled]
