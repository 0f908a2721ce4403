"""A job's PSF, from its name, its file or its array."""

import numpy as np

from nltile.errors import InputError
from nltile.images.header import Header
from nltile.images.image import Image
from nltile.images.voxels import voxel_size
from nltile.job.tasks import StackJob
from nltile.noise.channels import Family
from nltile.operators import psf
from nltile.operators.measured_psf import as_kernel
from nltile.tasks.optics import described, kind_of, optical_psf
from nltile.tasks.task import Task

SAME_SIZE = 0.005  # files round their voxel sizes to about three digits
LEAST_REACH, MOST_REACH = 48, 64  # voxels from a 3-D PSF's centre
MOST_ZOOM = 20  # between a PSF's voxels and the image's; more is a mistake of units


def task_psf(task: Task, given: object, sharp: Header, factor: int = 1) -> np.ndarray:
    """(channel, y, x) or (channel, z, y, x), with one channel or one for each of the image's.

    `sharp` is the unblurred image. The PSF of a volume has odd sizes, and is nowhere negative.
    """
    reach = tuple(_reach(sharp.sizes.get(axis, 1)) for axis in "zyx")
    apart = isinstance(task.job, StackJob) and task.job.planes == "apart"
    if image := task.images.get("psf"):
        if image.header.planes > 1:
            _require_volume(task, sharp)
            if apart:
                raise InputError("A 3-D PSF needs the planes together; leave out --planes apart.")
            return _measured(image, sharp, reach)
        if max(image.header.box.plane_shape) > 4 * psf.WIDEST:
            raise InputError(f"The PSF must be one small plane, not {image.header}.")
        return _flat(_distinct(image.plane(image.header.box), image, sharp), given, sharp)
    if (kind := kind_of(str(given))) in psf.OPTICS:
        _require_volume(task)
        channels = described(str(given), task.image.found.optics, sharp.colours)
        task.notes["psf"] = "; ".join(f"{kind}:{optics}" for optics in channels)
        if apart or not reach[0]:
            in_focus = (0, *((size - 1) // 2 for size in sharp.box.plane_shape))
            return optical_psf(channels, sharp, in_focus)[:, 0]
        return optical_psf(channels, sharp, reach)
    kernel = psf.named(str(given), factor)
    if kernel.ndim == 2:
        return _flat(kernel[None], given, sharp)
    _require_volume(task, sharp)
    return _flat(kernel[None, len(kernel) // 2], given, sharp) if apart else psf.trimmed([kernel], reach)


def _reach(size: int) -> int:
    """A wide PSF is cut to the stack's own size. Light from further off is a haze, and dear to follow."""
    return min(size - 1, max(size // 2, LEAST_REACH), MOST_REACH)


def _require_volume(task: Task, sharp: Header | None = None) -> None:
    if not isinstance(task.job, StackJob):
        raise InputError(f"{task.job.task} works plane by plane, so it takes no 3-D PSF and no optics.")
    if sharp and sharp.sizes.get("z", 1) == 1:
        raise InputError(
            f"The PSF is 3-D, but the image is {sharp}, with no planes along z; "
            "give a 2-D PSF, or name the axes with --axes."
        )


def _distinct(pixels: np.ndarray, image: Image, sharp: Header) -> np.ndarray:
    """A PSF's channels, or one if they are all the same."""
    kernel = pixels[: image.header.colours]
    kernel = kernel[:1] if (kernel == kernel[:1]).all() else kernel
    if len(kernel) not in (1, sharp.colours):
        raise InputError(f"The PSF has {len(kernel)} channels, but the image has {sharp.colours}.")
    return kernel


def _measured(image: Image, sharp: Header, reach: tuple[int, ...]) -> np.ndarray:
    header = image.header
    if header.planes > header.depth:
        raise InputError(f"The PSF must have its planes along z, and no times, but it is {header}.")
    if header.box.volume > psf.MOST_VOXELS or max(header.box.shape) > 4 * psf.WIDEST:
        raise InputError(f"The PSF is too large, at {header}; `nltile psf` makes one from a stack of beads.")
    pictures = image.read(header.box).astype(np.float64)
    if not np.isfinite(pictures).all():
        raise InputError("The PSF holds NaN or infinity.")
    steps = [*_steps(header, sharp, "z"), *_steps(header, sharp, "yx")]
    return psf.trimmed([as_kernel(one, steps, reach) for one in _distinct(pictures, image, sharp)], reach)


def _steps(own: Header, sharp: Header, axes: str) -> list[float]:
    """The image's voxel in those of the PSF, which are taken to be the same unless both are known."""
    old, new = voxel_size(own, axes), voxel_size(sharp, axes)
    if old is None or new is None:
        return [1.0] * len(axes)
    steps = np.divide(new, old)
    if max(steps.max(), 1 / steps.min()) > MOST_ZOOM:
        raise InputError(
            f"Along {axes[-1]} the PSF's voxels are {old[-1]:g} µm and the image's {new[-1]:g} µm, "
            "so one of the two is wrong; correct the PSF's file, or give --spacing."
        )
    return [1.0 if abs(step - 1) < SAME_SIZE else step for step in steps]


def _flat(kernel: np.ndarray, given: object, sharp: Header) -> np.ndarray:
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
    """The RMS distance of a PSF's light from its centre, along the longer of y and x."""
    return max(spreads(kernel)[1:])


def spreads(kernel: np.ndarray) -> tuple[float, float, float]:
    """The RMS distance of a PSF's light from its centre along z, y and x. That of a plane is 0 along z."""
    weights = np.abs(kernel).sum(axis=0).reshape(-1, *kernel.shape[-2:])
    offsets = np.ogrid[tuple(slice(-(size // 2), size - size // 2) for size in weights.shape)]
    z, y, x = (float(np.sqrt((along**2 * weights).sum() / weights.sum())) for along in offsets)
    return z, y, x
