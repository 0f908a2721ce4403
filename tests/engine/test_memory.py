"""Measured memory stays under the projection that --dry-run prints."""

import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

import nltile
from nltile.engine.plan import PROCESS_BYTES
from nltile.engine.stages import Runner
from nltile.models.registry import MODELS
from tests.helpers import as_bytes, cells, cli, colour, grey, mosaic, noisy, save_zarr
from tests.stripes.pictures import with_columns, with_streaks

pytestmark = pytest.mark.lengthy
SIDE = 384
JOBS = [
    "denoise grey",
    "denoise colour",
    "denoise photons",
    "denoise photons --model nltv",
    "denoise grey --noise impulse",
    "deblur grey --psf gaussian:1.6",
    "deblur colour --psf disk:12",
    "deblur photons --psf box:5 --model nltv",
    "inpaint colour --mask mask --grow 2",
    "upscale small --factor 4",
    "demosaic mosaic --pattern RGGB",
    "decompose grey",
    "decompose grey --split g",
    "destripe columns",
    "destripe streaks --direction 50",
    "tomography few-angles",
    "tomography many-angles --destripe",
    "tomography many-angles",
    "tomography many-angles --size 48",
    f"recover measured --sensing hadamard:{SIDE}x{SIDE},0.25,0",
    "denoise stack --axes zyx --planes together",
    "deblur stack --axes zyx --psf gaussian:2,1,1 --preset fast",
    "deblur stack --axes zyx --psf confocal:na=1.2,wavelength=520 --spacing 0.3,0.1,0.1 --preset fast",
    "convert colour",
    "convert photons",
    "degrade colour --psf gaussian:2 --photons 30 --sigma 5",
    "degrade grey --angles 0:180:600",
    "degrade grey --angles 0:180:30",
    "degrade grey --sense 0.3",
]
JOBS += [
    f"{task} --model {model} --set iterations=1"
    for model in MODELS.keys() - {"groups", "nlmeans"}
    for task in ("denoise photons", "deblur grey --psf box:3")
]
JOBS += ["denoise photons --model nlmeans", "deblur grey --psf box:3 --model nlmeans"]


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("memory"), np.random.default_rng(0)
    images = {
        "grey": as_bytes(noisy(grey(SIDE, SIDE))),
        "small": as_bytes(grey(SIDE // 4, SIDE // 4)),
        "colour": as_bytes(noisy(colour(SIDE, SIDE))),
        "photons": rng.poisson(grey(SIDE, SIDE)).astype(np.float32),
        "stack": rng.poisson(cells((40, 64, 96))).astype(np.uint16),
        "mask": rng.random((SIDE, SIDE)) < 0.01,
        "mosaic": mosaic(colour(SIDE, SIDE)),
        "columns": as_bytes(with_columns(colour(SIDE, SIDE))),
        "streaks": with_streaks(grey(SIDE, SIDE), 50, length=10),
        "few-angles": noisy(grey(30, 256)),
        "many-angles": noisy(grey(1000, 96)),
        "measured": nltile.Sensing((SIDE, SIDE), 0.25, 0).measure(grey(SIDE, SIDE)),
    }
    for name, image in images.items():
        save_zarr(folder / name, image, chunks=(128, 128, 3)[: image.ndim])
    return folder


def arguments(job, out):
    task, source, *flags = job.split()
    return [task, source, out, *flags]


@pytest.mark.parametrize("job", sorted(JOBS))
def test_a_tile_allocates_no_more_than_projected(job, inputs, tmp_path, monkeypatch):
    """Kernels allocate nothing themselves, so Python can trace all that a tile holds."""
    monkeypatch.chdir(inputs)
    command, peaks, run = arguments(job, tmp_path / "out.zarr"), [], Runner._run

    def traced(*given):
        tracemalloc.start()
        try:
            run(*given)
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()

    projected = cli(*command, "--dry-run", "--json").json()["worker_bytes"] - PROCESS_BYTES
    monkeypatch.setattr(Runner, "_run", traced)
    assert cli(*command).code == 0
    if max(peaks) > projected:  # it may have loaded kernels, which count as the process's own memory
        peaks.clear()
        assert cli(*command, "--overwrite").code == 0
    assert 0 < max(peaks) <= projected


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("job", ["denoise large --model nltv", "deblur large --psf gaussian:1.6"])
def test_a_whole_process_holds_no_more_than_projected(job, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_zarr("large", as_bytes(noisy(grey(1400, 1400))), chunks=(512, 512))
    command = arguments(job, "out.zarr")
    script = (
        "import sys, distributed, nltile.cli.main as m; assert m.run(sys.argv[1:]) == 0;"
        "print(open('/proc/self/status').read().partition('VmHWM:')[2].split()[0])"
    )
    cold = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}  # compiling takes memory too
    printed = subprocess.check_output([sys.executable, "-c", script, *command], text=True, env=cold)
    assert 1024 * int(printed.split()[-1]) <= cli(*command, "--dry-run", "--json").json()["worker_bytes"]
