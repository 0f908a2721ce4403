"""The whole command on a gigapixel, against the kernels' own speed. It needs 5 GB of disk."""

import json
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import zarr
from PIL import Image

import nltile
from benchmarks.common import data_folder, fastest, print_table
from benchmarks.watching import watch, write_mosaic

GIGA, TENTH, QUARTER = 32_768, 10_362, 16_384


def scan(data: Path, folder: Path, side: int, mode: str) -> Path:
    clean, noisy = (
        write_mosaic(data, folder / f"clean-{side}.zarr", side, mode),
        folder / f"noisy-{side}.zarr",
    )
    watch("degrade", clean, noisy, "--sigma", 25)
    return noisy


def kernel_speed(path: Path, model: str) -> float:
    """Megapixels a second on one core, for one tile in memory with no halo."""
    tile = zarr.open_array(path / "0", mode="r")[..., :1024, :2048]
    return 1024 * 2048 / 1e6 / fastest({"": partial(nltile.denoise, tile, sigma=25, model=model)}, 3)[""]


def command(*arguments: object, **environment: str) -> tuple[float, str]:
    start = time.perf_counter()
    ran = subprocess.run(
        [sys.executable, "-m", "nltile", *map(str, arguments)],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        check=True,
    )
    return time.perf_counter() - start, ran.stdout


def main() -> None:
    data, rows = data_folder(), []
    with tempfile.TemporaryDirectory() as name, ThreadPoolExecutor() as pool:
        folder = Path(name)
        sizes = {TENTH: "L", GIGA: "L", QUARTER: "RGB"}
        scans = dict(zip(sizes, pool.map(partial(scan, data, folder), sizes, sizes.values()), strict=True))
        Image.fromarray(zarr.open_array(scans[TENTH] / "0", mode="r")[:512, :512]).save(folder / "small.png")
        small = ["denoise", folder / "small.png", folder / "out.png", "--overwrite"]
        cold, *warm = (command(*small, NUMBA_CACHE_DIR=str(folder / "cache"))[0] for _ in range(4))
        print(f"A 512 × 512 PNG: {cold:.1f} s on a first run, then {min(warm):.2f} s.", flush=True)
        command(*small)
        spent, printed = command("denoise", scans[GIGA], folder / "out.zarr", "--preview", "--json")
        print(
            f"The preview took {spent:.0f} s, and predicted {json.loads(printed)['seconds']:.0f} s.",
            flush=True,
        )
        for side, model, workers in (
            (GIGA, "groups", 2),
            (TENTH, "groups", 2),
            (TENTH, "groups", 1),
            (TENTH, "nltv", 2),
            (QUARTER, "groups", 2),
        ):
            kernel = kernel_speed(scans[side], model)
            usage = watch(
                "denoise",
                scans[side],
                folder / "out.zarr",
                "--model",
                model,
                "--workers",
                workers,
                "--overwrite",
            )
            speed, kind = side**2 / 1e6 / usage.seconds, "RGB" if sizes[side] == "RGB" else "grey"
            rows.append(
                [
                    f"{side**2 / 1e6:,.0f} Mpx {kind}, `{model}`",
                    workers,
                    f"{usage.seconds:.0f}",
                    f"{speed:.2f}",
                    f"{speed / kernel / workers:.0%}",
                    f"{usage.worker_mb} / {usage.driver_mb}",
                ]
            )
            print(*rows[-1], file=sys.stderr, flush=True)
    print_table(["", "Workers", "Seconds", "Mpx/s", "Of kernel speed × cores", "Worker / driver, MB"], rows)


if __name__ == "__main__":
    main()
