"""The share of a job's time that goes on computing checksums, and on reading parts back to check them."""

import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from statistics import median
from typing import Any
from unittest import mock

import nltile
from benchmarks.common import data_folder, print_table, use_one_core
from benchmarks.watching import write_mosaic
from nltile.api import call
from nltile.engine import pieces
from nltile.engine.stages import Runner
from nltile.images import folder
from nltile.job.tasks import ConvertJob

SIDE = 6144
REPEATS = 3
TIMED = (folder, "deflate_crc32"), (pieces, "_block_checksums"), (Runner, "confirm")
JOBS: dict[str, Callable[[Path, Path], object]] = {
    "`denoise`, to Zarr": lambda scan, out: nltile.denoise(scan, out=f"{out}.zarr"),
    "`denoise`, to TIFF": lambda scan, out: nltile.denoise(scan, out=f"{out}.tif"),
    "`denoise --preset fast`": lambda scan, out: nltile.denoise(scan, preset="fast", out=f"{out}.zarr"),
    "`nltv`, in two rounds": lambda scan, out: nltile.denoise(scan, model="nltv", out=f"{out}.zarr"),
    "`convert`, to Zarr": lambda scan, out: call(ConvertJob(scan, out=f"{out}.zarr")),
    "`convert`, to TIFF": lambda scan, out: call(ConvertJob(scan, out=f"{out}.tif")),
}


@contextmanager
def timing_checks() -> Iterator[list[float]]:
    """Yields the seconds of each call. One inside another counts once."""
    seconds: list[float] = []
    running: list[object] = []

    def timed(function: Callable[..., Any]) -> Callable[..., Any]:
        def measured(*arguments: Any) -> Any:
            start = time.perf_counter()
            running.append(function)
            try:
                return function(*arguments)
            finally:
                running.pop()
                if not running:
                    seconds.append(time.perf_counter() - start)

        return measured

    with ExitStack() as stack:
        for owner, name in TIMED:
            stack.enter_context(mock.patch.object(owner, name, timed(getattr(owner, name))))
        yield seconds


def main() -> None:
    use_one_core()
    data, rows = data_folder(), []
    with tempfile.TemporaryDirectory() as name:
        small, scan = (
            write_mosaic(data, Path(name, f"in-{side}.zarr"), side, "L", 25) for side in (512, SIDE)
        )
        for number, (title, job) in enumerate(JOBS.items()):
            job(small, Path(name, f"warm-{number}"))
            wholes, shares = [], []
            for repeat in range(REPEATS):
                start = time.perf_counter()
                with timing_checks() as seconds:
                    job(scan, Path(name, f"out-{number}-{repeat}"))
                wholes.append(time.perf_counter() - start)
                shares.append(sum(seconds) / wholes[-1])
            rows.append([title, f"{median(wholes):.1f}", f"{median(shares):.1%}", f"{max(shares):.1%}"])
    print_table(["", "Seconds", "Share of checks", "In the worst run"], rows)


if __name__ == "__main__":
    main()
