"""The public functions: arguments to a job, then run it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from nltile import driver
from nltile.engine.job import Job
from nltile.errors import InputError
from nltile.images.locations import normalised
from nltile.images.opening import stored_location
from nltile.launch.workers import GivenClient, ThisProcess
from nltile.progress import Progress
from nltile.recipes.request import Request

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
    channel_axis: int | None = None,
    axes: str | None = None,
    tile: int | None = None,
    out: Location | None = None,
    overwrite: bool = False,
    work_dir: Location | None = None,
    client: Any = None,
    progress: bool = False,
) -> np.ndarray | Path:
    """Remove noise from an image of any size.

    Args:
        image: A NumPy, Zarr or Dask array, a path or a URL.
        sigma: The noise's standard deviation, in the image's own units. None estimates it; 0 means none.
        noise: The kind of noise.
        model: The name of the regulariser.
        preset: "fast", "balanced" or "best".
        strength: Above 1 smooths more, below 1 less.
        parameters: The model's own, such as {"patch": 5}.
        channel_axis: The axis of the channels, where the input does not name it.
        axes: The names of all axes, such as "zyx", where the input does not name them.
        tile: The side of a tile, in pixels.
        out: A path ending in .zarr, .tif or .png. Repeating an interrupted call resumes it.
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
    return _run("denoise", **locals())


def _run(
    task: str,
    image: Any,
    out: Location | None,
    work_dir: Location | None,
    overwrite: bool,
    client: Any,
    progress: bool,
    **settings: Any,
) -> np.ndarray | Path:
    source = image if isinstance(image, str | os.PathLike) else stored_location(image)
    settings["parameters"] = settings.get("parameters") or {}
    job = Job(task, _place("image", source), _place("out", out), _place("work_dir", work_dir), **settings)
    request = Request.open(job, {"input": image})
    workers = ThisProcess() if client is None else GivenClient(client)
    if job.out is None:
        return driver.run_in_memory(request, workers, Progress(progress))
    driver.run(request, workers, Progress(progress), overwrite=overwrite)
    return Path(job.out)


def _place(name: str, location: Any) -> str | None:
    if location is not None and not isinstance(location, str | os.PathLike):
        raise InputError(f"{name} must be a path, not {type(location).__name__}.")
    return None if location is None else normalised(location)
