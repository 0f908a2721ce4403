"""Small recipes whose results NumPy and SciPy give, and a task that runs any of them."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from nltile.api import call
from nltile.engine.recipe import ESTIMATE, Recipe, Reduction
from nltile.job.common import ImageJob
from nltile.tasks.table import TASKS
from nltile.tasks.task import Task
from nltile.tiling.box import Halo
from nltile.tiling.grid import Grid

RADII = Halo(2, 5, 3)
WIDTHS = (1.0, 2.0, 1.5)


def blurred(image):
    """Along its last three axes."""
    return ndimage.gaussian_filter(image, WIDTHS, radius=RADII, axes=(-3, -2, -1))


@dataclass(frozen=True)
class Blurring(Recipe):
    """Blurs once in each round."""

    piece_channels: int = 1
    rounds: int = 1
    halo: Halo = RADII
    bytes_per_pixel = 16

    def restore(self, read, frame, number):
        return blurred(read(ESTIMATE if number else "input", frame.read))[frame.keep.within(frame.read)], ()


def column_sums(read, core):
    return read("input", core).sum(axis=(1, 2), keepdims=True)


@dataclass(frozen=True)
class Levelling(Recipe):
    """Takes off each column's sum over all planes, and then the mean of what is left."""

    grid: Grid
    rounds = 2
    piece_channels = 1
    bytes_per_pixel = 16

    def reductions(self, number):
        planes, rows, _ = self.grid.box.shape
        columns = Reduction("columns", self.grid, column_sums, factor=(planes, rows, 1))
        return [Reduction("left") if number else columns]

    def restore(self, read, frame, number):
        if number:
            total, count = read("left", frame.core.shrunk((10**9,) * 3)).ravel()
            return read(ESTIMATE, frame.keep) - total / count, ()
        piece = read("input", frame.keep) - read("columns", frame.keep.shrunk((10**9, 10**9, 1)))
        return piece, (float(piece[frame.core.within(frame.keep)].sum(dtype=float)), frame.core.volume)


class TrialJob(ImageJob):
    task = "trial"


def run(monkeypatch, recipe, image, **options):
    class Trial(Task):
        uses_noise = False

        def recipe(self, survey):
            return recipe

    monkeypatch.setitem(TASKS, "trial", Trial)
    return call(TrialJob(image, sigma=0, **options))


def volume(*shape):
    return np.random.default_rng(0).random(shape, np.float32)
