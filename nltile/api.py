"""The public functions. Their arguments are the options in `nltile.job`."""

from pathlib import Path
from typing import Any

import numpy as np

from nltile.images.locations import place
from nltile.job import tasks
from nltile.job.common import Job
from nltile.job.keywords import takes
from nltile.launch.workers import GivenClient, ThisProcess
from nltile.operators.hadamard import Sensing as Sensing
from nltile.progress import Progress
from nltile.run.extras import run_all
from nltile.run.in_memory import run_in_memory
from nltile.run.request import Request


def call(job: Job) -> np.ndarray | Path:
    request = Request.open(job)
    workers = ThisProcess() if job.client is None else GivenClient(job.client)
    if job.out is None:
        return run_in_memory(request, workers, Progress(job.progress))
    run_all(request, workers, Progress(job.progress))
    return place(str(job.out))


@takes(tasks.DenoiseJob)
def denoise(job: Job) -> np.ndarray | Path:
    """
    Examples
    --------
    >>> noisy = np.random.default_rng(0).normal(100, 10, (64, 64))
    >>> print(nltile.denoise(noisy).std() < 2)
    True
    """
    return call(job)


@takes(tasks.DeblurJob)
def deblur(job: Job) -> np.ndarray | Path:
    """
    Examples
    --------
    >>> edge = np.tile(np.interp(np.arange(32), [14, 17], [0, 90]), (32, 1))
    >>> edge[0, 14:18], abs(nltile.deblur(edge, "box:3", sigma=0)[0, 14:18].round(-1))
    (array([ 0., 30., 60., 90.]), array([ 0.,  0., 90., 90.]))
    """
    return call(job)


@takes(tasks.InpaintJob)
def inpaint(job: Job) -> np.ndarray | Path:
    """
    Examples
    --------
    >>> ramp = np.tile(np.arange(32.0), (32, 1))
    >>> ramp[10:14, 10:14] = np.nan
    >>> nltile.inpaint(ramp)[12, 10:14].round()
    array([10., 11., 12., 13.])
    """
    return call(job)


@takes(tasks.UpscaleJob)
def upscale(job: Job) -> np.ndarray | Path:
    """
    Examples
    --------
    >>> nltile.upscale(np.eye(20, 30), 2).shape
    (40, 60)
    """
    return call(job)


@takes(tasks.DemosaicJob)
def demosaic(job: Job) -> np.ndarray | Path:
    """
    Examples
    --------
    >>> mosaic = np.tile(np.uint8([[200, 100], [100, 50]]), (16, 16))
    >>> nltile.demosaic(mosaic, "RGGB")[9, 9]
    array([200, 100,  50], dtype=uint8)
    """
    return call(job)


@takes(tasks.DestripeJob)
def destripe(job: Job) -> np.ndarray | Path:
    """
    Examples
    --------
    >>> ramp = np.tile(np.arange(128.0)[:, None], 128)
    >>> striped = ramp + np.random.default_rng(0).normal(0, 5, 128)
    >>> print((striped - ramp).std().round(), (nltile.destripe(striped) - ramp).std().round())
    5.0 0.0
    """
    return call(job)


@takes(tasks.TomographyJob)
def tomography(job: Job) -> np.ndarray | Path:
    """
    Examples
    --------
    >>> chords = 2 * np.sqrt(np.maximum(10**2 - np.arange(-16, 16) ** 2, 0))  # of a disc of density 1
    >>> print(nltile.tomography(np.tile(chords, (30, 1)), "0:180")[12:20, 12:20].mean().round(1))
    1.0
    """
    return call(job)


@takes(tasks.RecoverJob)
def recover(job: Job) -> np.ndarray | Path:
    """
    Examples
    --------
    >>> square, sensing = np.pad(np.ones((16, 16)), 8), nltile.Sensing((32, 32), 0.5)
    >>> np.allclose(nltile.recover(sensing.measure(square), sensing), square, atol=0.1)
    True
    """
    return call(job)


@takes(tasks.DecomposeJob)
def decompose(job: tasks.DecomposeJob) -> tuple[Any, Any]:
    """
    Returns
    -------
    regular, residual
        Arrays that sum to the image, the second in float32; or with `out`, the paths `out` and `residual`.

    Examples
    --------
    >>> stripes = np.tile([0.0, 0.0, 50.0, 50.0], (32, 8))
    >>> stripes[5, 8] = 200
    >>> np.argwhere(nltile.decompose(stripes)[1] > 50)
    array([[5, 8]])
    """
    regular = call(job)
    if isinstance(regular, np.ndarray):
        copying = job.common() | {"sigma": 0, "noise_model": None, "client": None, "progress": False}
        original = np.asarray(call(tasks.ConvertJob.of(copying | {"image": job.image})), np.float64)
        return regular, (original - regular).astype(np.float32)
    return regular, job.residual and place(str(job.residual))
