"""Shards and chunks, against those that the Zarr library encodes."""

import numpy as np
import pytest
import zarr

from nltile.images.folder import StoredFolder, stored_checksum
from nltile.images.header import Header
from nltile.images.zarr_writer import ZarrLevel
from tests.helpers import files

LAYOUTS = [  # sizes, dtype, the side and depth of a shard, and whether it is solid
    ({"y": 9, "x": 20}, "uint8", 8, 1, False),
    ({"c": 3, "y": 700, "x": 1600}, "uint16", 1536, 1, False),
    ({"t": 5, "c": 2, "y": 20, "x": 600}, "float32", 1024, 3, False),
    ({"t": 2, "c": 2, "z": 3, "y": 9, "x": 9}, "int16", 8, 1, False),
    ({"t": 2, "z": 150, "y": 70, "x": 140}, "uint8", 128, 128, True),
]


@pytest.mark.parametrize("version", ["0.4", "0.5"])
@pytest.mark.parametrize(("sizes", "dtype", "side", "depth", "solid"), LAYOUTS)
def test_a_level_has_the_bytes_that_zarr_would_write(sizes, dtype, side, depth, solid, version, tmp_path):
    header = Header(sizes, dtype)
    image = np.random.default_rng(0).integers(0, 99, header.shape).astype(dtype)
    image[..., :8, :8] = 0  # a blank chunk is stored too
    level, twin = (
        ZarrLevel(StoredFolder(tmp_path / name), "0", header, side, depth, version, solid) for name in "ab"
    )
    for key, data in level.metadata().items():
        level.folder.put(key, data)
        twin.folder.put(key, data)
    grid = header.grid(side, depth)
    for box in (grid[n].core for n in range(len(grid))):
        pixels = header.channels_first(image[header.index(box, header.axes)], header.axes)
        assert level.write(box, pixels) == stored_checksum(level.folder, level.keys(box))
    with zarr.config.set({"array.write_empty_chunks": True}):
        zarr.open_array(tmp_path / "b/0", mode="r+")[...] = image
    assert np.array_equal(zarr.open_array(tmp_path / "a/0", mode="r")[...], image)
    assert files(tmp_path / "a") == files(tmp_path / "b")
