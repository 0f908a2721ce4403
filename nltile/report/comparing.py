"""PSNR and SSIM of two images, summed tile by tile."""

import math
from functools import partial

import numpy as np
from scipy import ndimage

from nltile.engine.executors import Executor, Failure, Result
from nltile.errors import InputError
from nltile.images.image import Image
from nltile.job.common import Job
from nltile.solve.sample import sampled
from nltile.solve.survey import Survey
from nltile.tiling.grid import Grid

TILE = 1024
WINDOW = 7  # uniform, with sample covariances: scikit-image's definition of SSIM


def compare(a: Image, b: Image, peak: float | None, executor: Executor) -> dict[str, float | None]:
    """Pixels that are NaN or infinite in either are left out. PSNR is None for equal images."""
    if len({(image.header.channels, image.header.box) for image in (a, b)}) > 1:
        raise InputError(f"The images differ in size: {a.header} and {b.header}.")
    peak = peak or _peak(a, b)
    grid = a.header.grid(TILE)
    totals = np.zeros(4)
    for outcome in executor.run("compare", partial(_compare_tile, a, b, grid, peak), range(len(grid))):
        if isinstance(outcome, Failure):
            raise InputError(f"{outcome.cause}.")
        totals += outcome.sums if outcome else 0
    squares, pixels, similarity, windows = totals.tolist()
    if not pixels:
        raise InputError("The images have no finite pixel in common.")
    return {
        "psnr": 10 * math.log10(peak**2 * pixels / squares) if squares else None,
        "ssim": similarity / windows if windows else None,
        "rmse": math.sqrt(squares / pixels),
        "peak": peak,
    }


def _peak(a: Image, b: Image) -> float:
    for image in (a, b):
        if image.header.dtype in ("uint8", "uint16"):
            return float(np.iinfo(image.header.dtype).max)
    survey = Survey.of(sampled(a), Job(sigma=0))
    return (survey.high - survey.low) or 1.0


def _compare_tile(a: Image, b: Image, grid: Grid, peak: float, index: int) -> Result:
    tile = grid[index]
    sums = np.zeros(4)
    box = tile.core.grown(WINDOW // 2) & grid.box
    whole_windows = tile.core & grid.box.grown(-(WINDOW // 2))
    for first, second in zip(a.plane(box), b.plane(box), strict=True):
        known = np.isfinite(first) & np.isfinite(second)
        x, y = (np.where(known, plane, 0).astype(np.float64) for plane in (first, second))
        sums[:2] += np.square(x - y)[tile.core.in_plane(box)].sum(), known[tile.core.in_plane(box)].sum()
        if whole_windows.area:
            mx, my, squares, product, share = (
                ndimage.uniform_filter(values, WINDOW)[whole_windows.in_plane(box)]
                for values in (x, y, x * x + y * y, x * y, known * 1.0)
            )
            unbiased = WINDOW**2 / (WINDOW**2 - 1)
            c1 = (0.01 * peak) ** 2
            c2 = (0.03 * peak) ** 2
            brightness = (2 * mx * my + c1) / (mx**2 + my**2 + c1)
            structure = (2 * unbiased * (product - mx * my) + c2) / (
                unbiased * (squares - mx**2 - my**2) + c2
            )
            sums[2:] += (brightness * structure)[share > 0.999].sum(), (share > 0.999).sum()
    return Result(0, tuple(sums.tolist()))
