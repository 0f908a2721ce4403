"""Each task's peak memory with default settings, on a scan that holds whole tiles with their halos."""

import tempfile
from pathlib import Path

from benchmarks.common import data_folder, print_table
from benchmarks.watching import watch, write_mosaic

SIDE = 2304


def main() -> None:
    data, rows = data_folder(), []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        scan, small = (
            write_mosaic(data, folder / f"{side}.zarr", side, "L", 3) for side in (SIDE, SIDE // 2)
        )
        watch(
            "degrade",
            scan,
            folder / "holes.zarr",
            "--missing",
            0.1,
            "--hole",
            5,
            "--mask-out",
            folder / "mask.zarr",
        )
        for task, source, *options in (
            ("deblur", scan, "--psf", "gaussian:1.6"),
            ("inpaint", folder / "holes.zarr", "--mask", folder / "mask.zarr"),
            ("upscale", small, "--factor", 2),
            ("demosaic", scan, "--pattern", "RGGB"),
            ("denoise", scan, "--model", "rnltv"),
        ):
            usage = watch(task, source, folder / f"{task}.zarr", *options)
            rows.append(
                [
                    f"`{task}`" + " with `rnltv`" * (task == "denoise"),
                    f"{usage.worker_mb} / {usage.driver_mb}",
                ]
            )
    print_table(["", "Worker / driver, MB"], rows)


if __name__ == "__main__":
    main()
