"""A tiled TIFF to OME-Zarr and back, at a tenth of a gigapixel and at a whole one."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tifffile

from benchmarks.common import data_folder, load, print_table
from benchmarks.watching import watch
from nltile.engine.executors import Threads
from nltile.images.opening import Source
from nltile.report.comparing import compare

SIDES = (10_240, 32_768)


def tiles(photos: list[np.ndarray], side: int) -> Iterator[np.ndarray]:
    for n in np.random.default_rng(0).integers(len(photos), size=(side // 512) ** 2):
        yield photos[n]


def main() -> None:
    photos, rows = [photo.astype(np.uint8) for photo in load(data_folder() / "Kodak24", crop=512)], []
    for side in SIDES:
        with tempfile.TemporaryDirectory() as folder:
            paths = [Path(folder, name) for name in ("in.tif", "middle.zarr", "out.tif")]
            tifffile.imwrite(
                paths[0],
                tiles(photos, side),
                shape=(side, side),
                dtype="uint8",
                tile=(512, 512),
                compression="zstd",
                bigtiff=True,
            )
            usages = [watch("convert", paths[n], paths[n + 1]) for n in (0, 1)]
            if (
                side == SIDES[0]
                and compare(*(Source(str(paths[n])).open() for n in (0, 2)), None, Threads(2))["rmse"]
            ):
                raise SystemExit("The round trip changed the pixels.")
            rows.append(
                [
                    f"{side**2 / 1e6:,.0f} Mpx",
                    *(f"{u.seconds:.0f} s, {u.worker_mb} / {u.driver_mb} MB" for u in usages),
                ]
            )
    print_table(["Time, worker / driver", "TIFF to Zarr", "Zarr to TIFF"], rows)


if __name__ == "__main__":
    main()
