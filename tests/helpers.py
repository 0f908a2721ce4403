"""Pictures, measures and ways to run the command."""

import contextlib
import io
import json
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import zarr
from PIL import Image
from scipy import ndimage
from skimage import data

from nltile.api import call
from nltile.cli.main import run
from nltile.job.tasks import ConvertJob
from nltile.state.ledger import Ledger


def grey(height=160, width=200):
    return np.tile(data.camera()[60:, 150:], (4, 4))[:height, :width].astype(np.float32)


def colour(height=160, width=200):
    return np.tile(data.astronaut()[40:, 120:], (4, 4, 1))[:height, :width].astype(np.float32)


def cells(shape=(24, 40, 48), seed=0):
    """A volume of smooth blobs with sharp edges, from 20 to 220."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 2.5)
    field /= field.std()
    return (20 + 150 * (field > 0.5) + 50 * np.clip(field, 0, 1)).astype(np.float32)


def noisy(image, sigma=20, seed=0):
    return (image + np.random.default_rng(seed).normal(0, sigma, image.shape)).astype(np.float32)


def mosaic(image):
    out = image[..., 1].copy()
    out[::2, ::2], out[1::2, 1::2] = image[::2, ::2, 0], image[1::2, 1::2, 2]
    return out


def reduced(image, factor):
    size = (image.shape[1] // factor, image.shape[0] // factor)
    planes = [
        Image.fromarray(plane).resize(size, Image.BICUBIC)
        for plane in np.atleast_3d(image).transpose(2, 0, 1)
    ]
    return np.dstack(planes).reshape(size[::-1] + image.shape[2:])


def with_impulses(image, share, *, salt=True):
    rng = np.random.default_rng(0)
    values = rng.integers(0, 2, image.shape) if salt else rng.random(image.shape)
    return np.where(rng.random(image.shape) < share, 255 * values, image).astype(np.float32)


def as_bytes(image):
    return np.rint(image).clip(0, 255).astype(np.uint8)


def in_turn(*choices):
    """Cases in which each value occurs at least once, in place of all combinations."""
    lists = [list(values) for values in choices]
    return [tuple(values[n % len(values)] for values in lists) for n in range(max(map(len, lists)))]


def psnr(result, truth):
    return 10 * np.log10(255**2 / max(np.mean((np.asarray(result, float) - truth) ** 2), 1e-20))


def near_borders(shape, tile):
    """The pixels within 4 of a border between tiles."""
    rows, columns = ((np.arange(4, n + 4) % tile < 8) & (np.arange(n) >= 4) for n in shape[:2])
    return rows[:, None] | columns


def save_zarr(path, array, **options):
    zarr.create_array(path, data=array, **{"chunks": tuple(min(n, 50) for n in array.shape)} | options)
    return path


def level(path, number=0):
    return zarr.open_array(Path(path, str(number)), mode="r")[...]


def files(folder):
    """Every file under a folder, with its bytes."""
    return {str(p.relative_to(folder)): p.read_bytes() for p in Path(folder).rglob("*") if p.is_file()}


class Ran(NamedTuple):
    code: int
    out: str
    err: str

    def json(self):
        return json.loads(self.out)


def cli(*arguments):
    """The command, in this process."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        code = run([str(argument) for argument in arguments])
    return Ran(code, out.getvalue(), err.getvalue())


def on(client):
    return "--scheduler", client.scheduler.address


def spawn(*arguments, **options):
    """The command, as a process in a group of its own."""
    command, pipe = [sys.executable, "-m", "nltile", *map(str, arguments)], subprocess.PIPE
    return subprocess.Popen(command, stdout=pipe, stderr=pipe, text=True, start_new_session=True, **options)


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)


def records(out, stage):
    path = Path(f"{out}.nltile", "ledger", f"{stage}.log")
    return path.read_bytes().count(b"\n") if path.exists() else 0


def assert_refused(ran, *words):
    assert ran.code == 2, ran
    message = ran.err[ran.err.index("Error: ") :]
    assert message.count("\n") == 1 and not ran.out
    assert all(word in message for word in words), message


@contextlib.contextmanager
def meddling(stage, action, after=1):
    """Does something once, when a stage has recorded some tiles. Threads then run one tile at a time."""
    add, pending = Ledger.add, [action]

    def adding(ledger, record):
        add(ledger, record)
        if pending and ledger.name == stage and ledger.recorded.sum() == after:
            pending.pop()()

    with mock.patch.object(Ledger, "add", adding), mock.patch("nltile.launch.workers.cores", lambda: 1):
        yield


def convert(source, out, **options):
    return call(ConvertJob(source, out=out, **options))
