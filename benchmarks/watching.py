"""Run the command and watch its processes' memory."""

import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
import zarr

from benchmarks.common import load


@dataclass(frozen=True)
class Usage:
    seconds: float
    driver_mb: int
    worker_mb: int  # the largest of all other processes


def watch(*arguments: object) -> Usage:
    command = [sys.executable, "-m", "nltile", *map(str, arguments)]
    start, peaks = time.perf_counter(), {}
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as driver:
        while driver.poll() is None:
            with suppress(psutil.Error, OSError, IndexError):
                for process in (driver, *driver.children(recursive=True)):
                    # The kernel's high-water mark misses no peak between two looks.
                    status = Path(f"/proc/{process.pid}/status").read_text()
                    peaks[process.pid] = round(int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6)
            time.sleep(0.2)
        if driver.returncode:
            sys.exit(driver.stderr.read())
    return Usage(time.perf_counter() - start, peaks.pop(driver.pid), max(peaks.values(), default=0))


def write_mosaic(data: Path, path: Path, side: int, mode: str, sigma: float = 0) -> Path:
    """A uint8 Zarr tiled with the Kodak photographs, in a seeded order."""
    photos, rng = load(data / "Kodak24", mode, crop=512), np.random.default_rng(0)
    colours = photos[0].shape[2:]
    array = zarr.create_array(path, shape=(side, side, *colours), chunks=(512, 512, *colours), dtype="uint8")
    for top in range(0, side, 512):
        band = np.hstack([photos[n] for n in rng.integers(len(photos), size=-(-side // 512))])[
            : side - top, :side
        ]
        band = band + sigma * rng.standard_normal(band.shape, np.float32) if sigma else band
        array[top : top + 512] = np.rint(band).clip(0, 255).astype(np.uint8)
    return path
