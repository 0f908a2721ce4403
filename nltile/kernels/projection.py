"""The parallel-beam projector of Joseph (1982) and its exact transpose.

A ray crosses each row, or each column if it runs nearer to the rows, and interpolates linearly there. Seen
from a pixel, that is a triangle on the detector, which touches at most two cells. Both kernels use this form.
"""

import numpy as np

from nltile.kernels.compiling import inner, kernel

SPARE = 2  # cells at each end of a sinogram's rows, which catch what misses the detector


@inner
def _footprint(position: np.float32, last: np.float32, steepness: np.float32) -> tuple:
    position = min(max(position, np.float32(0)), last)
    cell = np.int32(position)
    part = position - np.float32(cell)
    near, far = np.float32(1) - part * steepness, np.float32(1) - (np.float32(1) - part) * steepness
    return np.uint64(cell), max(near, np.float32(0)) * steepness, max(far, np.float32(0)) * steepness


@kernel
def project(image: np.ndarray, rays: np.ndarray, sinogram: np.ndarray) -> None:
    """Each row of `rays` is an angle's detector position of pixel (0, 0), and its steps along y and x."""
    last = np.float32(sinogram.shape[1] - 2)
    for angle in range(len(rays)):
        cells = sinogram[angle]
        origin, down, across = rays[angle, 0], rays[angle, 1], rays[angle, 2]
        steepness = np.float32(1) / max(abs(down), abs(across))
        for y in range(image.shape[0]):
            start = origin + np.float32(y) * down
            for x in range(image.shape[1]):
                cell, near, far = _footprint(start + np.float32(x) * across, last, steepness)
                cells[cell] += near * image[y, x]
                cells[cell + np.uint64(1)] += far * image[y, x]


@kernel
def back_project(sinogram: np.ndarray, rays: np.ndarray, image: np.ndarray) -> None:
    last = np.float32(sinogram.shape[1] - 2)
    for y in range(image.shape[0]):
        for angle in range(len(rays)):
            cells = sinogram[angle]
            origin, down, across = rays[angle, 0], rays[angle, 1], rays[angle, 2]
            steepness = np.float32(1) / max(abs(down), abs(across))
            start = origin + np.float32(y) * down
            for x in range(image.shape[1]):
                cell, near, far = _footprint(start + np.float32(x) * across, last, steepness)
                image[y, x] += near * cells[cell] + far * cells[cell + np.uint64(1)]
