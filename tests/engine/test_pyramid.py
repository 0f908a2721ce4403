"""A volume's pyramid, for 3-D viewers."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import yaozarrs
import zarr

from nltile.engine.pyramid import halved
from nltile.images import zarr_writer
from nltile.images.folder import MemoryFolder
from nltile.images.header import Header
from nltile.images.opening import Source
from nltile.images.zarr_writer import Pyramid, ZarrLevel
from tests.engine.recipes import Blurring, run, volume
from tests.helpers import cli, convert, level
from tests.run.test_labels import add_label

pytestmark = pytest.mark.usefixtures("in_tmp")


def means(image, factors):
    """Of cells along the last three axes, which are cut short at the far faces."""
    for axis, factor in zip((-3, -2, -1), factors, strict=True):
        cells = np.split(image, range(factor, image.shape[axis], factor), axis)
        image = np.stack([cell.mean(axis) for cell in cells], axis)
    return image


def solid(shape, side, depth, **fields):
    header = Header(dict(zip("zyx", shape, strict=True)), "uint16", **fields)
    return ZarrLevel(MemoryFolder(), "0", header, side, depth, "0.5", solid=True)


@pytest.mark.parametrize(("version", "tile"), [("0.5", 13), ("0.4", 16), ("0.5", None)])
def test_z_is_halved_once_voxels_are_cubes(version, tile, monkeypatch):
    monkeypatch.setattr(zarr_writer, "SMALLEST_LEVEL", 8)
    monkeypatch.setattr(zarr_writer, "CUBE", 8)
    source = zarr.open_group(convert(volume(2, 2, 19, 9, 27), "in.zarr", axes="tczyx"))
    described = source.attrs["ome"]
    described["multiscales"][0]["datasets"][0]["coordinateTransformations"][0]["scale"] = [5, 1, 2, 1, 1]
    source.attrs["ome"] = described
    out = run(monkeypatch, Blurring(2), "in.zarr", out="out.zarr", tile=tile, ome_version=version)
    yaozarrs.validate_zarr_store(str(out))
    for number, factors in enumerate([(1, 2, 2), (2, 2, 2), (2, 2, 2)]):
        np.testing.assert_allclose(level(out, number + 1), means(level(out, number), factors), atol=1e-6)
    last = Source(str(out), level=3).open().header
    assert [last.scale[axis] for axis in "tzyx"] == [5, 8, 8, 8]
    assert [last.origin[axis] for axis in "tzyx"] == [0, 3, 3.5, 3.5]
    assert cli("verify", out).code == 0


@pytest.mark.parametrize(
    ("shape", "tile", "chunks", "shards"),
    [
        ((1024,) * 3, (256, 256), (64, 64, 64), (256, 256, 256)),
        ((131, 900, 900), (384, 131), (66, 64, 64), (132, 384, 384)),
        ((12, 900, 900), (512, 12), (12, 128, 128), (12, 512, 512)),
        ((900,) * 3, (101, 101), (101, 101, 101), (101, 101, 101)),
    ],
)
def test_chunks_are_about_cubes(shape, tile, chunks, shards):
    largest = solid(shape, *tile)
    assert (largest.chunks, largest.shards) == (chunks, shards)


def test_levels_follow_the_units_and_end_when_every_side_is_small():
    units = {"z": "micrometer", "y": "nanometer", "x": "nanometer"}
    largest = solid((900, 600, 600), 256, 256, scale={"z": 0.4, "y": 100, "x": 100}, units=units)
    shapes = [each.header.shape for each in Pyramid.of(largest, True).levels]
    assert shapes[1:] == [(900, 300, 300), (900, 150, 150), (450, 75, 75), (225, 38, 38)]
    assert Pyramid.of(replace(largest, solid=False), True).levels[-1].header.shape == (900, 150, 150)


def test_missing_voxels_are_left_out():
    cells = np.float32([[[1, 9, 9], [3, 9, 9]], [[9, 9, 9], [9, 8, 9]]])
    assert halved(cells, Header({}, "float32", nodata="9")).tolist() == [[[4, 9]]]


def test_labels_have_the_images_levels_and_the_commonest_of_eight(monkeypatch):
    monkeypatch.setattr(zarr_writer, "SMALLEST_LEVEL", 12)
    ids = np.random.default_rng(0).integers(0, 4, (11, 9, 20), np.uint32)
    add_label(convert(volume(*ids.shape), "in.zarr", axes="zyx"), "cells", ids, axes="zyx")
    out = run(monkeypatch, Blurring(), "in.zarr", out="out.zarr", tile=8)
    yaozarrs.validate_zarr_store(str(out))
    half = level(out / "labels/cells", 1)
    assert np.array_equal(level(out / "labels/cells"), ids) and half.shape == level(out, 1).shape == (
        6,
        5,
        10,
    )
    for cell in np.ndindex(half.shape):
        counts = Counter(ids[tuple(slice(2 * n, 2 * n + 2) for n in cell)].flat)
        assert counts[half[cell]] == max(counts.values())
