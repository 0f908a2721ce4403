"""Peak memory with default settings, on an image and on one with ten times the pixels."""

import tempfile
from pathlib import Path

from benchmarks.common import data_folder, print_table
from benchmarks.watching import watch, write_mosaic

SIDES = (4608, 14_572)  # the smaller already holds a whole default tile with its halo
CASES = [("L", "groups"), ("L", "nlmeans"), ("L", "nltv"), ("RGB", "groups")]


def main() -> None:
    data, rows = data_folder(), []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for mode, model in CASES:
            usages = []
            for side in SIDES:
                scan = folder / f"{mode}-{side}.zarr"
                if not scan.exists():
                    write_mosaic(data, scan, side, mode, sigma=25)
                usages.append(watch("denoise", scan, folder / "out.zarr", "--model", model, "--overwrite"))
            figures = [f"{usage.worker_mb} / {usage.driver_mb}" for usage in usages]
            rows.append([f"`{model}`, {'grey' if mode == 'L' else mode}", *figures])
    print_table(["Worker / driver, MB", *(f"{side**2 / 1e6:.0f} Mpx" for side in SIDES)], rows)


if __name__ == "__main__":
    main()
