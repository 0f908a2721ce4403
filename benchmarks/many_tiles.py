"""What a tile costs apart from its model: a copy of 100,000 tiny tiles, through the real scheduler."""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import print_table
from benchmarks.watching import watch

TILE, WORKERS = 8, 2


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    rows = []
    for across in (100, 317):
        with tempfile.TemporaryDirectory() as folder:
            scan, out = Path(folder, "in.npy"), Path(folder, "out.zarr")
            np.save(scan, np.random.default_rng(0).integers(0, 256, (TILE * across,) * 2, np.uint8))
            usage = watch("convert", scan, out, "--tile", TILE, "--workers", WORKERS)
            tasks = sum(path.read_bytes().count(b"\n") for path in Path(f"{out}.nltile/ledger").iterdir())
            later = [f"{watch(command, out).seconds:.1f}" for command in ("status", "resume")]
            rows.append(
                [
                    f"{across**2:,}",
                    f"{tasks:,}",
                    f"{usage.seconds:.0f}",
                    f"{1000 * usage.seconds / tasks:.2f}",
                    usage.driver_mb,
                    *later,
                ]
            )
    print_table(
        ["Tiles", "With the pyramid", "Seconds", "ms a tile", "Driver, MB", "`status`, s", "`resume`, s"],
        rows,
    )


if __name__ == "__main__":
    main()
