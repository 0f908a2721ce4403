"""The public functions: arguments to a job, then run it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from nltile.calls import run_call

Location = str | os.PathLike[str]


def denoise(
    image: Any,
    *,
    sigma: float | None = None,
    noise: str = "auto",
    model: str = "groups",
    preset: str = "balanced",
    strength: float = 1.0,
    parameters: Mapping[str, float] | None = None,
    fidelity: str | None = None,
    noise_model: Location | Mapping[str, Any] | None = None,
    channel_axis: int | None = None,
    axes: str | None = None,
    series: int = 0,
    level: int = 0,
    tile: int | None = None,
    out: Location | None = None,
    ome_version: str = "0.5",
    overwrite: bool = False,
    work_dir: Location | None = None,
    client: Any = None,
    progress: bool = False,
) -> np.ndarray | Path:
    """Remove noise from an image of any size.

    Args:
        image: A NumPy, Zarr or Dask array, a path or a URL.
        sigma: The noise's standard deviation, in the image's own units. None estimates it; 0 means none.
        noise: "auto", "gaussian", "poisson" or "impulse".
        model: The name of the regulariser.
        preset: "fast", "balanced" or "best".
        strength: Above 1 smooths more, below 1 less.
        parameters: The model's own, such as {"patch": 5}.
        fidelity: "squared", "absolute", or "constrained" to hold the whole image's residual at `sigma`.
        noise_model: Noise fitted before: a file from `nltile info --noise-out`, or an earlier output.
        channel_axis: The axis of the channels, where the input does not name it.
        axes: The names of all axes, such as "zyx", where the input does not name them.
        series: Which image, of a file that has several.
        level: Which level of a pyramid; 0 is the largest.
        tile: The side of a tile, in pixels.
        out: A path ending in .zarr, .tif or .png. Repeating an interrupted call resumes it.
        ome_version: Of a Zarr output: "0.5" or "0.4".
        overwrite: Allow replacing `out`.
        work_dir: A folder for scratch files, instead of beside `out`.
        client: A `distributed.Client` whose workers do the tiles, instead of this process's threads.
        progress: Show progress on standard error.

    Returns:
        The path `out` if there is one; else a NumPy array with the input's dtype and axes.

    Raises:
        InputError: The request cannot be carried out as given.
        RunError: The job failed on the way.
    """
    return run_call("denoise", locals())


def deblur(
    image: Any,
    psf: Any,
    *,
    sigma: float | None = None,
    noise: str = "auto",
    model: str = "groups",
    preset: str = "balanced",
    strength: float = 1.0,
    parameters: Mapping[str, float] | None = None,
    fidelity: str | None = None,
    noise_model: Location | Mapping[str, Any] | None = None,
    channel_axis: int | None = None,
    axes: str | None = None,
    series: int = 0,
    level: int = 0,
    tile: int | None = None,
    out: Location | None = None,
    ome_version: str = "0.5",
    overwrite: bool = False,
    work_dir: Location | None = None,
    client: Any = None,
    progress: bool = False,
) -> np.ndarray | Path:
    """Undo a known blur.

    Args:
        psf: A convolution kernel centred at `shape // 2`: an array or an image file, with one channel or
            one for each of the image's; or "gaussian:1.6", "box:9", "disk:3" or "motion:8,30".

    The other arguments and the result are as for `denoise`.
    """
    return run_call("deblur", locals())


def inpaint(
    image: Any,
    mask: Any,
    *,
    sigma: float | None = None,
    grow: int = 0,
    model: str = "groups",
    preset: str = "balanced",
    strength: float = 1.0,
    parameters: Mapping[str, float] | None = None,
    fidelity: str | None = None,
    noise_model: Location | Mapping[str, Any] | None = None,
    channel_axis: int | None = None,
    axes: str | None = None,
    series: int = 0,
    level: int = 0,
    tile: int | None = None,
    out: Location | None = None,
    ome_version: str = "0.5",
    overwrite: bool = False,
    work_dir: Location | None = None,
    client: Any = None,
    progress: bool = False,
) -> np.ndarray | Path:
    """Fill missing pixels. Known ones stay as they are, unless `sigma` is above 0.

    Args:
        mask: An array or an image of the same size, true where pixels are missing. NaN is missing too.
        grow: Widen the mask by this many pixels.

    The other arguments and the result are as for `denoise`.
    """
    return run_call("inpaint", locals())


def upscale(
    image: Any,
    factor: int,
    *,
    psf: Any = "bicubic",
    sigma: float | None = None,
    model: str = "groups",
    preset: str = "balanced",
    strength: float = 1.0,
    parameters: Mapping[str, float] | None = None,
    fidelity: str | None = None,
    noise_model: Location | Mapping[str, Any] | None = None,
    channel_axis: int | None = None,
    axes: str | None = None,
    series: int = 0,
    level: int = 0,
    tile: int | None = None,
    out: Location | None = None,
    ome_version: str = "0.5",
    overwrite: bool = False,
    work_dir: Location | None = None,
    client: Any = None,
    progress: bool = False,
) -> np.ndarray | Path:
    """Enlarge by a whole factor.

    Args:
        psf: The blur that came before subsampling, on the fine grid, as for `deblur`. "bicubic" is
            Pillow's antialiased reduction.

    The other arguments and the result are as for `denoise`.
    """
    return run_call("upscale", locals())


def demosaic(
    image: Any,
    pattern: str,
    *,
    sigma: float | None = None,
    model: str = "groups",
    preset: str = "balanced",
    strength: float = 1.0,
    parameters: Mapping[str, float] | None = None,
    fidelity: str | None = None,
    noise_model: Location | Mapping[str, Any] | None = None,
    channel_axis: int | None = None,
    axes: str | None = None,
    series: int = 0,
    level: int = 0,
    tile: int | None = None,
    out: Location | None = None,
    ome_version: str = "0.5",
    overwrite: bool = False,
    work_dir: Location | None = None,
    client: Any = None,
    progress: bool = False,
) -> np.ndarray | Path:
    """Make a (y, x, 3) colour image from a Bayer mosaic.

    Args:
        pattern: "RGGB", "BGGR", "GRBG" or "GBRG": the colours of the first two rows of two pixels.

    The other arguments and the result are as for `denoise`.
    """
    return run_call("demosaic", locals())
