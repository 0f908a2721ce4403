"""Memory by input format, and the export of a TIFF on one worker and on two.

python -m benchmarks.formats DATA [jpeg2000] [slices] [hdf5] [export]
"""

import shutil
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np
import rasterio.shutil
import tifffile
import zarr

from benchmarks.common import data_folder, print_table
from benchmarks.watching import watch, write_mosaic

SIDES = (10_240, 32_768)
BAND = 1024  # rows
SLICE = 2048  # pixels along a side
EXPORT_REPEATS = 2


def bands(mosaic: zarr.Array) -> Iterator[tuple[slice, np.ndarray]]:
    for top in range(0, mosaic.shape[0], BAND):
        yield slice(top, top + BAND), np.asarray(mosaic[top : top + BAND])


def write_jpeg2000(mosaic: zarr.Array, path: Path) -> None:
    """In tiles of 1,024 px, at a tenth of its size."""
    plain = path.with_suffix(".tif")
    tifffile.imwrite(
        plain, (row for _, band in bands(mosaic) for row in band), shape=mosaic.shape, dtype="u1"
    )
    with warnings.catch_warnings(action="ignore"):
        rasterio.shutil.copy(plain, path, driver="JP2OpenJPEG", codec="JP2", quality=10)
    plain.unlink()


def write_slices(mosaic: zarr.Array, path: Path) -> None:
    path.mkdir()
    for number, (y, x) in enumerate(np.ndindex(*np.floor_divide(mosaic.shape, SLICE))):
        plane = mosaic[y * SLICE : (y + 1) * SLICE, x * SLICE : (x + 1) * SLICE]
        tifffile.imwrite(path / f"z{number}.tif", plane, compression="zstd")


def write_hdf5(mosaic: zarr.Array, path: Path) -> None:
    with h5py.File(path, "w") as file:
        dataset = file.create_dataset("scan", mosaic.shape, "u1", chunks=(256, 256), compression="lzf")
        for rows, band in bands(mosaic):
            dataset[rows] = band


WRITERS = {"jpeg2000": write_jpeg2000, "slices": write_slices, "hdf5": write_hdf5}


def memory(names: list[str]) -> None:
    rows: dict[str, list[object]] = {name: [name] for name in names}
    for side in SIDES:
        with tempfile.TemporaryDirectory() as folder:
            mosaic = zarr.open_array(write_mosaic(data_folder(), Path(folder, "mosaic.zarr"), side, "L"))
            for name in names:
                WRITERS[name](mosaic, Path(folder, name))
                usage = watch("convert", Path(folder, name), Path(folder, f"{name}.zarr"), "--workers", 2)
                rows[name].append(f"{usage.seconds:.0f} s, {usage.worker_mb} / {usage.driver_mb} MB")
    print_table(
        ["Time, worker / driver", *(f"{side**2 / 1e6:,.0f} Mpx" for side in SIDES)], list(rows.values())
    )


def export() -> None:
    """The export lasts from the pyramid's last record to its own. Each figure is the shortest of several."""
    best = {workers: np.full(2, np.inf) for workers in (1, 2)}
    with tempfile.TemporaryDirectory() as folder:
        source = write_mosaic(data_folder(), Path(folder, "mosaic.zarr"), SIDES[1], "RGB", sigma=2)
        for workers in list(best) * EXPORT_REPEATS:
            out = Path(folder, "out", "out.tif")
            seconds = watch("convert", source, out, "--workers", workers).seconds
            ends = {path.stem: path.stat().st_mtime for path in Path(f"{out}.nltile", "ledger").iterdir()}
            start = max(end for stage, end in ends.items() if stage.startswith("level"))
            best[workers] = np.minimum(best[workers], [ends["export"] - start, seconds])
            shutil.rmtree(out.parent)
    rows: list[list[object]] = [
        [name, f"{one:.1f} s", f"{two:.1f} s", f"{one / two:.2f}"]
        for name, one, two in zip(("The export", "All of convert"), best[1], best[2], strict=True)
    ]
    print_table(["An RGB gigapixel to TIFF", "One worker", "Two", "Ratio"], rows)


def main() -> None:
    chosen = sys.argv[2:] or [*WRITERS, "export"]
    if names := [name for name in WRITERS if name in chosen]:
        memory(names)
    if "export" in chosen:
        export()


if __name__ == "__main__":
    main()
