"""The whole command on 1024³ voxels and on an eighth, against the kernels' speed. It needs 5 GB of disk."""

import shutil
import tempfile
from functools import partial
from pathlib import Path
from statistics import harmonic_mean
from timeit import timeit

import numpy as np
import zarr

import nltile
from benchmarks.common import data_folder, print_table
from benchmarks.gigapixel import KERNEL_SECONDS
from benchmarks.watching import watch

SHAPES = (1024, 1024, 1024), (512, 512, 512)
WORKERS = 2
SCALE, OFFSET, SIGMA = 16, 2000, 400  # from 8 bits to 16


def write_volume(data: Path, path: Path, shape: tuple[int, int, int]) -> Path:
    """A uint16 Zarr, tiled with the public volumes in a seeded order, with white noise."""
    volumes = [np.load(file) for file in sorted((data / "volumes").glob("*.npy"))]
    blocks = [
        np.pad(v, [(0, n - size) for n, size in zip((64, 128, 128), v.shape, strict=True)], "symmetric")
        for v in volumes
    ]
    array = zarr.create_array(
        path, shape=shape, chunks=(64, 128, 128), dtype="uint16", dimension_names=list("zyx")
    )
    rng = np.random.default_rng(0)
    for z, y in np.ndindex(shape[0] // 64, shape[1] // 128):
        band = np.concatenate([blocks[n] for n in rng.integers(len(blocks), size=shape[2] // 128)], axis=2)
        values = OFFSET + np.float32(SCALE) * band + SIGMA * rng.standard_normal(band.shape, np.float32)
        array[64 * z : 64 * z + 64, 128 * y : 128 * y + 128] = values.clip(0).astype(np.uint16)
    return path


def kernel_speeds(path: Path) -> list[float]:
    """Megavoxels a second of repeated calls on one tile in memory, with no halo."""
    tile = zarr.open_array(path, mode="r")[:128, :256, :256]
    call, seconds = partial(nltile.denoise, tile, sigma=SIGMA, axes="zyx", planes="together", tile=256), []
    call()
    while sum(seconds) < KERNEL_SECONDS:
        seconds.append(timeit(call, number=1))
    return [tile.size / 1e6 / spent for spent in seconds]


def whole_job(data: Path, folder: Path, shape: tuple[int, int, int]) -> list[object]:
    """The machine's pace drifts, so the kernels are timed both before and after."""
    path = write_volume(data, folder / "in.zarr", shape)
    kernel = kernel_speeds(path)
    usage = watch("denoise", path, folder / "out.zarr", "--axes", "zyx", "--workers", WORKERS)
    kernel += kernel_speeds(path)
    for name in ("in.zarr", "out.zarr", "out.zarr.nltile"):
        shutil.rmtree(folder / name)
    speed = np.prod(shape) / 1e6 / usage.seconds
    share = f"{speed / WORKERS / harmonic_mean(kernel):.0%} ({speed / WORKERS / max(kernel):.0%})"
    return [
        f"{shape[0]}³",
        f"{usage.seconds:.0f}",
        f"{speed:.2f}",
        share,
        f"{usage.worker_mb} / {usage.driver_mb}",
    ]


def main() -> None:
    data = data_folder()
    with tempfile.TemporaryDirectory() as name:
        rows = [whole_job(data, Path(name), shape) for shape in SHAPES]
    print_table(
        ["", "Seconds", "Mvoxel/s", "Of kernel speed × workers (of its fastest)", "Worker / driver, MB"], rows
    )


if __name__ == "__main__":
    main()
