"""How many times over a TIFF on S3 is fetched. It needs the extra `dev`, for its S3 on loopback."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import s3fs
import tifffile

from benchmarks.common import print_table
from tests.servers import S3Server

FILES = [(4096, 256), (8192, 512), (8192, 256), (12288, 512)]  # the sides of the image and of its tiles
TASKS = [["convert"], ["denoise", "--preset=fast"]]


def with_halos(side: int, plan: dict[str, int]) -> float:
    """The area that the tiles read, over the image's."""
    borders = -(-side // plan["tile"]) - 1
    return (1 + 2 * borders * plan["halo"] / side) ** 2


def main() -> None:
    rows = []
    with S3Server().running() as server, tempfile.TemporaryDirectory() as folder:
        keys = {"ACCESS_KEY_ID": "key", "SECRET_ACCESS_KEY": "secret", "EC2_METADATA_DISABLED": "true"}
        os.environ |= {f"AWS_{name}": value for name, value in (keys | {"ENDPOINT_URL": server.url}).items()}
        store, path = s3fs.S3FileSystem(), Path(folder, "in.tif")
        store.mkdir("scans")
        for side, tile in FILES:
            noise = np.random.default_rng(0).integers(100, 140, (side, side), np.uint8)
            tifffile.imwrite(path, noise, tile=(tile, tile), compression="zlib")
            store.put_file(str(path), "scans/in.tif")
            row = [f"{side:,} px, in tiles of {tile}"]
            for task in TASKS:
                server.reset()
                places = ["s3://scans/in.tif", f"{folder}/out.zarr", "--overwrite", "--no-progress", "--json"]
                plan = json.loads(
                    subprocess.check_output([sys.executable, "-P", "-m", "nltile", *task, *places])
                )
                share = server.sent["/scans/in.tif"] / path.stat().st_size
                row += [f"{share:.2f}", f"{share / with_halos(side, plan):.2f}"][: 1 + bool(plan["halo"])]
            rows.append(row)
    print_table(["", "`convert`", "`denoise`", "The same, halos apart"], rows)


if __name__ == "__main__":
    main()
