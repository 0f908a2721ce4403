"""A job's PSF, from its name, its file or its array."""

import numpy as np

from nltile.errors import InputError
from nltile.images.header import Header
from nltile.noise.channels import Family
from nltile.operators import psf
from nltile.tasks.task import Task


def task_psf(task: Task, given: object, sharp: Header, factor: int = 1) -> np.ndarray:
    """(channel, y, x), with one channel or one for each of the image's. `sharp` is the unblurred image."""
    if "psf" in task.images:
        image = task.images["psf"]
        if image.header.planes > 1 or max(image.header.box.plane_shape) > 4 * psf.WIDEST:
            raise InputError(f"The PSF must be one small plane, not {image.header}.")
        kernel = image.plane(image.header.box)[: image.header.colours]
        kernel = kernel[:1] if (kernel == kernel[:1]).all() else kernel
    else:
        kernel = psf.named(str(given), factor)[None]
    if len(kernel) not in (1, sharp.colours):
        raise InputError(f"The PSF has {len(kernel)} channels, but the image has {sharp.colours}.")
    if given != "bicubic" and np.greater(kernel.shape[1:], sharp.box.plane_shape).any():
        sizes = (" × ".join(map(str, shape)) for shape in (kernel.shape[1:], sharp.box.plane_shape))
        raise InputError("The PSF ({}) is larger than the image ({}).".format(*sizes))
    return psf.normalised(kernel)


def family_psf(kernel: np.ndarray, family: Family) -> np.ndarray:
    return kernel[family.channels] if len(kernel) > 1 else kernel


def displacement(kernel: np.ndarray, factor: int) -> np.ndarray:
    """From the middle of a block to the middle of the light that its coarse pixel gathers, in fine pixels.

    It is along y and x, and the mean over the channels. A kernel keeps its centre at shape // 2 whatever
    this is, so the header must allow for it.
    """
    weights = kernel.sum(axis=0)
    offsets = np.indices(weights.shape) - np.reshape(weights.shape, (2, 1, 1)) // 2
    centroid = (offsets * weights).sum(axis=(1, 2)) / weights.sum()
    return np.round((factor - 1) // 2 - centroid - (factor - 1) / 2, 6)  # exactly zero if it is symmetric


def spread(kernel: np.ndarray) -> float:
    """The RMS distance of a PSF's light from its centre, along its longer axis."""
    weights = np.abs(kernel).sum(axis=0)
    offsets = np.indices(weights.shape) - np.reshape(weights.shape, (2, 1, 1)) // 2
    return float(np.sqrt((offsets**2 * weights).sum(axis=(1, 2)).max() / weights.sum()))
