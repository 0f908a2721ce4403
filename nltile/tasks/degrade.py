"""Spoil an image in known ways, to make test inputs. The result does not depend on the tiles."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from nltile.engine.recipe import Reader, Recipe
from nltile.errors import InputError
from nltile.images.header import Header
from nltile.job.common import Job
from nltile.job.tasks import DegradeJob
from nltile.models.protocol import Sums
from nltile.operators.bayer import Bayer
from nltile.operators.convolution import Convolution
from nltile.operators.hadamard import Hadamard, Sensing
from nltile.operators.radon import Radon
from nltile.solve.planar import Planar
from nltile.solve.survey import Survey
from nltile.tasks.angles import degrees
from nltile.tasks.psf import displacement, task_psf
from nltile.tasks.task import Task
from nltile.tasks.tomography import LARGEST_SLICE
from nltile.tiling.box import Box
from nltile.tiling.frame import Frame
from nltile.tiling.mirroring import extended

CELL = 256  # each cell of this side has a random stream of its own


@dataclass(frozen=True)
class Degrading(Planar):
    source: Header
    header: Header
    job: DegradeJob
    psf: np.ndarray | None
    measuring: Radon | Sensing | None
    white: float  # the value of salt

    @property
    def bytes_per_pixel(self) -> int:
        # A pixel of measurements stands for many of the image.
        measured = self.source.box.area // self.header.box.area if self.measuring else 0
        projecting = self.measuring.nbytes // self.header.box.area if isinstance(self.measuring, Radon) else 0
        return self.source.channels * (24 + 32 * self.job.factor**2) * (1 + 2 * measured) + projecting

    def restore_plane(self, read: Reader, frame: Frame, number: int) -> tuple[np.ndarray, Sums]:
        box = frame.core
        job = self.job
        if job.mask_only:
            return self._holes(frame)[None] * np.uint8(255), ()
        image = self._blurred(read, box) if self.measuring is None else self._measured(read, box)
        if job.pattern:
            image = Bayer(box, job.pattern).forward(image[:3])
        colours = image[: self.header.colours]
        if job.photons:
            # One draw of the Poisson law takes a varying number of random bits, so it needs the quantile.
            from scipy.stats import poisson

            gain = self.white / job.photons
            chance = self._random(frame, 0, len(colours), np.random.Generator.random)
            colours[...] = gain * np.maximum(poisson.ppf(chance, np.maximum(colours, 1e-30) / gain), 0)
        if job.sigma:
            noise = self._random(frame, 1, len(colours), np.random.Generator.standard_normal)
            colours += np.float32(job.sigma) * noise
        if job.impulses:
            chance = self._random(frame, 2, len(colours), np.random.Generator.random) / job.impulses
            values = chance if job.impulse_kind == "random" else np.rint(chance)
            np.copyto(colours, values * self.white, where=chance < 1)
        colours[:, self._holes(frame)] = 0
        return image, ()

    def _measured(self, read: Reader, box: Box) -> np.ndarray:
        if isinstance(self.measuring, Radon):
            sinogram = self.measuring.forward(read("input", self.source.box)[: self.source.colours])
            return sinogram[box.in_plane(self.header.box)]
        assert self.measuring is not None
        whole = Hadamard(self.measuring, self.source.box)
        rows = (box.top // whole.rows * whole.block[0], -(-box.bottom // whole.rows) * whole.block[0])
        operator = Hadamard(self.measuring, Box.plane(rows[0], box.left, rows[1], box.right))
        held = operator.domain.grown(max(whole.block)) & self.source.box  # mirroring may reach back a block
        pixels = read("input", held)[: self.source.colours].astype(np.float32)
        both = held | operator.domain
        blocks = extended(pixels, held, both)[operator.domain.in_plane(both)]
        return operator.forward(blocks)[box.in_plane(operator.data)]

    def _blurred(self, read: Reader, box: Box) -> np.ndarray:
        if self.psf is None:
            return read("input", box).astype(np.float32)
        alpha_needs_one = len(self.psf) > 1 and self.source.alpha
        kernels = np.concatenate([self.psf, self.psf[-1:]]) if alpha_needs_one else self.psf
        operator = Convolution(box, kernels, self.job.factor)
        held = operator.domain & self.source.box
        pixels = read("input", held).astype(np.float32)
        if self.job.psf not in (None, "bicubic"):
            return operator.forward(extended(pixels, held, operator.domain))
        # As Pillow does: at the border, the part of the kernel that is inside is scaled up.
        padded = np.zeros((len(pixels) + 1, *operator.domain.plane_shape), np.float32)
        padded[held.in_plane(operator.domain)] = np.concatenate([pixels, np.ones_like(pixels[:1])])
        sums = operator.forward(padded)
        return sums[:-1] / sums[-1]

    def _holes(self, frame: Frame) -> np.ndarray:
        size = self.job.hole
        if not self.job.missing:
            return np.zeros(frame.core.plane_shape, bool)
        squares = frame.core.shrunk(size)
        chance = self._random(replace(frame, core=squares), 3, 1, np.random.Generator.random)[0]
        holes = (chance < self.job.missing).repeat(size, axis=0).repeat(size, axis=1)
        return holes[frame.core.in_plane(squares.scaled(size))]

    def _random(
        self, frame: Frame, stream: int, channels: int, draw: Callable[..., np.ndarray]
    ) -> np.ndarray:
        out = np.empty((channels, *frame.core.plane_shape), np.float32)
        cells = frame.core.shrunk(CELL)
        for row in range(cells.top, cells.bottom):
            for column in range(cells.left, cells.right):
                cell = Box.plane(row, column, row + 1, column + 1).scaled(CELL)
                generator = np.random.default_rng([self.job.seed, stream, frame.plane, row, column])
                values = draw(generator, (channels, CELL, CELL), np.float32)
                part = cell & frame.core
                out[part.in_plane(frame.core)] = values[part.in_plane(cell)]
        return out


class Degrade(Task):
    job: DegradeJob
    input_is_image = False

    def check(self) -> None:
        job = self.job
        source = self.image.header
        factor = job.factor
        if factor > min(source.box.plane_shape):
            raise InputError(f"{self.image.name} is smaller than one block of {factor} × {factor} pixels.")
        psf = job.psf or ("bicubic" if factor > 1 else None)
        self.psf = task_psf(self, psf, source, factor) if psf else None
        header = source
        if self.psf is not None and factor > 1:
            header = source.moved(*displacement(self.psf, factor).tolist()).resampled(1 / factor)
        sizes = header.sizes | {axis: source.sizes[axis] // factor for axis in "yx"}
        header = replace(header, sizes=sizes, dtype=job.dtype or header.dtype)
        if job.pattern and source.colours != 3:
            raise InputError(
                f"A Bayer mosaic is made from 3 channels, but {self.image.name} has {source.colours}."
            )
        if job.pattern or job.mask_only:
            header = header.grey("uint8" if job.mask_only else header.dtype)
        self.header = header
        self.measuring: Radon | Sensing | None = None
        if job.angles is not None or job.sense:
            self._measure(source)

    def _measure(self, source: Header) -> None:
        job = self.job
        if self.psf is not None or job.pattern or job.missing or (job.angles is not None and job.sense):
            raise InputError("--angles and --sense each go with noise only.")
        if job.sense:
            self.measuring = Sensing(source.box.plane_shape, job.sense, job.seed)
            shape = Hadamard(self.measuring, source.box).data.plane_shape
            self.notes = {"sensing": str(self.measuring)}
        else:
            if max(source.box.plane_shape) > LARGEST_SLICE:
                raise InputError(
                    f"A slice can be at most {LARGEST_SLICE} px wide, but {self.image.name} is {source}."
                )
            angles = degrees(job.angles, None)
            detectors = math.ceil(2**0.5 * max(source.box.plane_shape))
            self.measuring = Radon(source.box, angles, detectors, detectors // 2)
            shape = len(angles), detectors
            self.tile = max(*shape, 8)
        channels = {"c": source.colours} if source.alpha else {}
        sizes = source.sizes | dict(zip("yx", shape, strict=True)) | channels
        self.header = Header(sizes, job.dtype or "float32", rgb=source.rgb)

    def recipe(self, survey: Survey) -> Recipe:
        white = 255 if self.image.header.dtype == "uint8" else survey.high
        return Degrading(self.image.header, self.header, self.job, self.psf, self.measuring, white)

    def following(self, name: str, unit: float) -> Job:
        if name == "mask_out":
            return self.job.but(mask_only=True, mask_out=None)
        return super().following(name, unit)
