"""Make a PSF from a stack of beads or from a description, and store it as any result is stored."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from nltile.errors import InputError
from nltile.images.formats import output_format
from nltile.images.header import Header
from nltile.images.image import Image
from nltile.images.locations import normalised
from nltile.images.voxels import voxel_size, with_spacing
from nltile.job.common import Reading
from nltile.job.tasks import KernelJob
from nltile.launch.workers import ThisProcess
from nltile.operators import psf, spots
from nltile.operators.bead_mean import mean_bead
from nltile.operators.beads import find_beads, selected
from nltile.progress import Progress
from nltile.run import guards, replacing
from nltile.run.request import Request, input_source
from nltile.run.stored import run_stored
from nltile.state.workspace import Workspace
from nltile.tasks.optics import described, kind_of, optical_psf
from nltile.tiling.box import Box
from nltile.tiling.grid import Grid

PIECE = (384, 48)  # its side and depth: with the halo, about 40 MB a copy
REACH = (psf.WIDEST // 2,) * 3


@dataclass(frozen=True)
class Made:
    kernel: np.ndarray  # (channel, z, y, x)
    voxel: tuple[float, ...] | None  # µm along the axes that it has
    used: list[int] = field(default_factory=list)  # beads, in each channel
    left_out: list[dict[str, int]] = field(default_factory=list)

    @property
    def axes(self) -> str:
        return "zyx" if self.kernel.shape[1] > 1 else "yx"

    @property
    def widths(self) -> np.ndarray:
        """At half maximum, in pixels, by channel and axis."""
        middle = [size // 2 + 1 for size in self.kernel.shape[1:]]
        widths = [spots.widths_at(np.pad(channel, 1), middle) for channel in self.kernel]
        return np.array(widths)[:, -len(self.axes) :]


def make_psf(
    given: str,
    out: str,
    reading: Reading,
    spacing: list[float] | None,
    progress: Progress,
    *,
    overwrite: bool,
) -> Made:
    out = normalised(out)
    workspace = Workspace.beside(out)
    image = None
    if not psf.is_named(given):
        image = replace(input_source(normalised(given), reading), likely_axes="zyx").open()
        inputs = [normalised(given), *image.found.files]
        guards.require_apart(workspace, inputs)
        if overwrite:
            guards.require_no_alias(workspace, inputs)
        for text in image.found.warnings:
            progress.warn(f"{image.name}: {text}.")
    # The search may take minutes, so the output is checked first.
    output_format(workspace.out)
    guards.require_writable(workspace.folder, out)
    replacing.require_replaceable(workspace, overwrite)
    made = _from_words(given, spacing) if image is None else _from_beads(image, spacing)
    axes = "c" * (len(made.kernel) > 1) + made.axes
    pixels = made.kernel[tuple(slice(None) if axis in axes else 0 for axis in "czyx")].astype(np.float32)
    voxel = made.voxel and made.voxel[-len(made.axes) :]
    job = KernelJob(pixels, out=out, axes=axes, spacing=voxel, overwrite=overwrite)
    run_stored(Request.open(job), ThisProcess(), Progress(False))
    return replace(made, voxel=voxel)


def _from_words(text: str, spacing: list[float] | None) -> Made:
    voxel = tuple(spacing) if spacing else None
    if kind_of(text) in psf.OPTICS:
        header = with_spacing(Header(dict.fromkeys("zyx", 1), "float32"), spacing)
        reach = (0, *REACH[1:]) if spacing and len(spacing) == 2 else REACH
        return Made(optical_psf(described(text), header, reach), voxel)
    kernel = psf.named(text)
    kernels = psf.trimmed([kernel], REACH) if kernel.ndim == 3 else psf.normalised(kernel[None, None])
    return Made(kernels, voxel)


def _from_beads(image: Image, spacing: list[float] | None) -> Made:
    """Of a time series, the first time."""
    header = with_spacing(image.header, spacing)
    whole = header.box.at(0, header.depth)
    loaded = image.loaded()
    kernels, used, left_out = [], [], []
    for channel in range(header.colours):
        read = partial(_channel, loaded, channel)
        where = image.name + f", channel {channel}" * (header.colours > 1)
        if not (beads := find_beads(read, Grid(whole, *PIECE, header.depth), whole)):
            raise InputError(f"No beads were found in {where}: no bright spot stands out from the noise.")
        selection = selected(beads, whole)
        if not selection.good:
            raise InputError(f"No bead in {where} is whole and alone: {in_words(selection.left_out)}.")
        kernel, count = mean_bead(read, whole, selection)
        kernels.append(kernel)
        used.append(count)
        spare = len(selection.good) - count
        left_out.append(selection.left_out | ({"not needed": spare} if spare else {}))
    return Made(psf.trimmed(kernels, REACH), voxel_size(header) or voxel_size(header, "yx"), used, left_out)


def in_words(left_out: dict[str, int]) -> str:
    return ", ".join(f"{count} {reason}" for reason, count in left_out.items())


def _channel(image: Image, channel: int, box: Box) -> np.ndarray:
    """Missing voxels are background."""
    stored = image.read(box)[channel]
    pixels = stored.astype(np.float32)
    missing = ~np.isfinite(pixels) | image.header.is_nodata(stored)
    if missing.any():
        pixels[missing] = 0 if missing.all() else np.median(pixels[~missing])
    return pixels
