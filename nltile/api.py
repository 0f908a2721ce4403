"""The public functions: arguments to a job, then run it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from nltile.calls import run_call
from nltile.operators.hadamard import Sensing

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
    region: str | None = None,
    out: Location | None = None,
    edges: Location | None = None,
    isotropy: Location | None = None,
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
        region: Make only this part of the result, as "top:bottom,left:right".
        out: A path ending in .zarr, .tif or .png. Repeating an interrupted call resumes it.
        edges: Where to store the edge map of a Mumford-Shah model.
        isotropy: Where to store the isotropy map of "rnltv".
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
    region: str | None = None,
    out: Location | None = None,
    edges: Location | None = None,
    isotropy: Location | None = None,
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
    mask: Any = None,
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
    region: str | None = None,
    out: Location | None = None,
    edges: Location | None = None,
    isotropy: Location | None = None,
    ome_version: str = "0.5",
    overwrite: bool = False,
    work_dir: Location | None = None,
    client: Any = None,
    progress: bool = False,
) -> np.ndarray | Path:
    """Fill missing pixels. Known ones stay as they are, unless `sigma` or `noise_model` gives a noise.

    Args:
        mask: An array or an image of the same size, true where pixels are missing. NaN and the file's
            nodata value are missing too, and need no mask.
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
    region: str | None = None,
    out: Location | None = None,
    edges: Location | None = None,
    isotropy: Location | None = None,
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
    region: str | None = None,
    out: Location | None = None,
    edges: Location | None = None,
    isotropy: Location | None = None,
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


def tomography(
    sinogram: Any,
    angles: Any,
    *,
    size: int | None = None,
    sigma: float | None = None,
    centre: float | None = None,
    transmission: bool = False,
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
    region: str | None = None,
    out: Location | None = None,
    edges: Location | None = None,
    isotropy: Location | None = None,
    ome_version: str = "0.5",
    overwrite: bool = False,
    work_dir: Location | None = None,
    client: Any = None,
    progress: bool = False,
) -> np.ndarray | Path:
    """Reconstruct a float32 slice from parallel projections, in the geometry of scikit-image's `radon`.

    Args:
        sinogram: (angle, detector), or a stack of those.
        angles: In degrees: a sequence, a range like "0:180", or a text file.
        size: The side of a slice; by default the detector's width.
        centre: The detector position of the rotation axis; by default its width // 2.
        transmission: The data are intensities, which still need their logarithm.

    The other arguments and the result are as for `denoise`.
    """
    return run_call("tomography", _as_image("sinogram", locals()))


def recover(
    measurements: Any,
    sensing: Sensing | str,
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
    region: str | None = None,
    out: Location | None = None,
    edges: Location | None = None,
    isotropy: Location | None = None,
    ome_version: str = "0.5",
    overwrite: bool = False,
    work_dir: Location | None = None,
    client: Any = None,
    progress: bool = False,
) -> np.ndarray | Path:
    """Recover a float32 image from compressive measurements.

    Args:
        sensing: The `Sensing` that made them, or its text.
        sigma: The noise in the measurements. It cannot be estimated, so None means 0, or `noise_model`.

    The other arguments and the result are as for `denoise`.
    """
    return run_call("recover", _as_image("measurements", locals()))


def decompose(
    image: Any,
    *,
    split: str = "l1",
    residual: Location | None = None,
    mask_out: Location | None = None,
    threshold: float | None = None,
    model: str = "nltv",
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
    region: str | None = None,
    out: Location | None = None,
    edges: Location | None = None,
    isotropy: Location | None = None,
    ome_version: str = "0.5",
    overwrite: bool = False,
    work_dir: Location | None = None,
    client: Any = None,
    progress: bool = False,
) -> tuple[Any, Any]:
    """Split an image into (regular, residual). The residual is float32, and the two sum to the image.

    With `out`, the result is the paths `out` and `residual`.

    Args:
        split: "l1" removes irregular spots, and "g" irregular oscillations.
        residual: Where to store the residual.
        mask_out: Where to store a mask of the defects, for `inpaint`.
        threshold: The residual that counts as a defect.

    The other arguments and the result are as for `denoise`.
    """
    regular = run_call("decompose", locals())
    if out is not None:
        return regular, residual and Path(residual).absolute()
    reading = {"channel_axis": channel_axis, "axes": axes, "series": series, "level": level, "region": region}
    original = run_call(
        "convert",
        {"image": image, "sigma": 0, "client": None, "overwrite": False, "progress": False} | reading,
    )
    return regular, (original.astype(np.float64) - regular).astype(np.float32)


def _as_image(name: str, arguments: dict[str, Any]) -> dict[str, Any]:
    return {"image" if key == name else key: value for key, value in arguments.items()}
