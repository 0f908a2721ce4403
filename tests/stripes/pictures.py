"""Stripes of known kinds, made without any of nltile's code."""

import numpy as np
from scipy import ndimage


def with_columns(image, offset=6, gain=0.03, seed=0):
    rng, shape = np.random.default_rng(seed), image.shape[1:]
    return (image * rng.normal(1, gain, shape) + rng.normal(0, offset, shape)).astype(np.float32)


def streak_field(shape, degrees=90, length=40, seed=0):
    """Of unit variance. It is drawn along x and turned, anticlockwise as a viewer shows it."""
    side = int(np.hypot(*shape)) + 4
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(side, side)), (1, length))
    top, left = ((side - size) // 2 for size in shape)
    field = ndimage.rotate(field, degrees, reshape=False)[top : top + shape[0], left : left + shape[1]]
    return (field / field.std()).astype(np.float32)


def with_streaks(image, degrees=90, length=40, seed=0):
    return image + 10 * streak_field(image.shape, degrees, length, seed)


def table(rows=24, columns=70, shade=250):
    """Rules from edge to edge, with a word of random ink in each cell."""
    y, x = np.indices((288, 350))
    page = np.where(y // rows % 2, shade, 250).astype(np.float32)
    in_word = (y % rows > 6) & (y % rows < 15) & (x % columns > 5) & (x % columns < 30)
    page[in_word & (np.random.default_rng(0).random(page.shape) < 0.3)] = 0
    page[(y % rows == 0) | (x % columns == 0)] = 30
    return page
