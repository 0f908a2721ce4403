"""Compressive sensing: some rows of a Hadamard transform of the shuffled pixels (Peyré et al., 2011)."""

import re
from dataclasses import dataclass

import numpy as np

from nltile.errors import InputError
from nltile.kernels.hadamard import butterflies
from nltile.kernels.planes import bell, smoothed
from nltile.operators.protocol import Solver, orthonormal_solver
from nltile.tiling.box import Box
from nltile.tiling.mirroring import extended

LARGEST_WHOLE = 512  # an image with a longer side is sensed in blocks
BLOCK = 128
FORM = re.compile(r"hadamard:(\d+)x(\d+),([0-9.e-]+),(\d+)")


@dataclass(frozen=True)
class Sensing:
    """How an image is measured for `recover`. Its text is like "hadamard:256x256,0.25,0".

    Parameters
    ----------
    shape : tuple of int
        The image's height and width.
    ratio : float
        Measurements per pixel, above 0 and at most 1.
    seed : int, default 0
        Fixes the shuffle of the pixels, and which rows of the transform are kept.

    Examples
    --------
    >>> nltile.Sensing((64, 64), 0.25).measure(np.ones((64, 64))).shape
    (16, 64)
    """

    shape: tuple[int, int]
    ratio: float
    seed: int = 0

    def __post_init__(self) -> None:
        if len(self.shape) != 2 or min(self.shape) < 1 or not 0 < self.ratio <= 1 or self.seed < 0:
            raise InputError(
                "Sensing needs a height and a width, a ratio above 0 and at most 1, and a seed from 0."
            )

    def measure(self, image: np.ndarray) -> np.ndarray:
        """Measure an image, each channel alike.

        Parameters
        ----------
        image : numpy.ndarray
            (y, x) or (y, x, channel), with the height and width of `shape`.

        Returns
        -------
        numpy.ndarray
            The measurements as float32, with the image's axes.
        """
        if np.shape(image)[:2] != tuple(self.shape) or np.ndim(image) > 3:
            raise InputError(
                f"The image must have the height and width {self.shape}, not the shape {np.shape(image)}."
            )
        box = Box.of(self.shape)
        planes = np.atleast_3d(np.asarray(image, np.float32)).transpose(2, 0, 1)
        operator = Hadamard(self, box)
        data = operator.forward(extended(planes, box, operator.domain))
        return data[0] if np.ndim(image) == 2 else data.transpose(1, 2, 0)

    def __str__(self) -> str:
        return f"hadamard:{self.shape[0]}x{self.shape[1]},{self.ratio},{self.seed}"


def parse_sensing(text: str) -> Sensing:
    found = FORM.fullmatch(text.replace(" ", "").lower())
    try:
        if found:
            return Sensing((int(found[1]), int(found[2])), float(found[3]), int(found[4]))
    except InputError:
        raise
    except ValueError:
        pass
    raise InputError(f"The sensing must be like hadamard:256x256,0.25,0 (shape, ratio, seed), not {text!r}.")


class Hadamard:
    """Whole blocks, which may reach beyond the image. A block's measurements fill rows as wide as it is."""

    def __init__(self, sensing: Sensing, box: Box) -> None:
        whole = max(sensing.shape) <= LARGEST_WHOLE
        self.block = height, width = [
            min(1 << (size - 1).bit_length(), LARGEST_WHOLE if whole else BLOCK) for size in sensing.shape
        ]
        self.rows = max(round(sensing.ratio * height), 1)
        blocks = box.at(0).shrunk((1, height, width))
        self.domain = blocks.scaled((1, height, width))
        self.data = blocks.scaled((1, self.rows, width))
        # NumPy keeps a bit generator's raw stream fixed across releases, but not its shuffles.
        keys = np.random.PCG64(sensing.seed).random_raw((2, height * width))
        keys[1, 0] = 0  # the mean is always measured
        self.shuffle, order = np.argsort(keys, kind="stable")
        self.kept = order[: self.rows * width]

    def forward(self, image: np.ndarray) -> np.ndarray:
        shuffled = self._split(image, self.block[0]).take(self.shuffle, axis=1)
        return self._joined(self._transformed(shuffled)[:, self.kept], self.data)

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        values = self._split(data, self.rows)
        blocks = np.zeros((len(values), len(self.shuffle)), np.float32)
        blocks[:, self.kept] = values
        blocks[:, self.shuffle] = self._transformed(blocks).copy()
        return self._joined(blocks, self.domain)

    def solver(self, known: np.ndarray) -> Solver:
        return orthonormal_solver(self, known)

    def first_guess(self, data: np.ndarray) -> np.ndarray:
        """Scaled up, the adjoint is the image plus a strong white noise, which a blur tames."""
        gain = self.block[0] / self.rows
        scaled = data * np.float32(gain)
        scaled[:, :: self.rows, :: self.block[1]] /= gain
        return smoothed(self.adjoint(scaled), bell(8, min(gain**0.5, 4)))  # no wider than its taps hold

    def _split(self, image: np.ndarray, height: int) -> np.ndarray:
        cells = image.reshape(-1, height, image.shape[2] // self.block[1], self.block[1])
        return cells.swapaxes(1, 2).reshape(-1, height * self.block[1])

    def _joined(self, blocks: np.ndarray, box: Box) -> np.ndarray:
        width = self.block[1]
        cells = blocks.reshape(-1, box.plane_shape[1] // width, blocks.shape[1] // width, width)
        return cells.swapaxes(1, 2).reshape(-1, *box.plane_shape)

    def _transformed(self, blocks: np.ndarray) -> np.ndarray:
        blocks = np.ascontiguousarray(blocks * np.float32(len(self.shuffle) ** -0.5), np.float32)
        butterflies(blocks)
        return blocks
