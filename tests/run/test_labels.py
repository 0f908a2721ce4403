"""Label images keep their ids, and stay beside their image."""

import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import tifffile
import yaozarrs
import zarr

import nltile
from tests.helpers import as_bytes, assert_refused, cli, convert, files, grey, level, on

pytestmark = pytest.mark.usefixtures("in_tmp", "in_threads")
IMAGE = as_bytes(grey(30, 301))
IDS = np.random.default_rng(0).choice(np.uint32([0, 100, 2**31 + 1]), IMAGE.shape)
COLOURS = {"colors": [{"label-value": 100, "rgba": [255, 0, 0, 255]}]}


def add_label(image, name, ids=IDS, **options):
    group = zarr.open_group(image).require_group("labels")
    names = group.attrs.get("ome", {}).get("labels", [])
    group.attrs["ome"] = {"version": "0.5", "labels": [*names, name]}
    convert(ids, "made.zarr", labels=True, overwrite=True, **options).rename(Path(image, "labels", name))
    label = zarr.open_group(Path(image, "labels", name))
    label.attrs["ome"] = label.attrs["ome"] | {"image-label": COLOURS}


@pytest.fixture
def scan():
    add_label(convert(IMAGE, "scan.zarr"), "cell nuclei")
    return "scan.zarr"


def test_each_coarser_id_is_the_commonest_of_four():
    half = tifffile.imread(convert(IDS, "a.tif", labels=True), level=1)
    for y, x in np.ndindex(half.shape):
        counts = Counter(IDS[2 * y : 2 * y + 2, 2 * x : 2 * x + 2].flat)
        assert counts[half[y, x]] == max(counts.values())


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_labels_are_carried_over(scan, version, client):
    assert cli("denoise", scan, "out.zarr", "--sigma", 5, "--ome-version", version, *on(client)).code == 0
    yaozarrs.validate_zarr_store("out.zarr")
    attributes = dict(zarr.open_group("out.zarr/labels/cell nuclei", mode="r").attrs)
    assert attributes.get("ome", attributes)["image-label"]["colors"] == COLOURS["colors"]
    assert np.array_equal(level("out.zarr/labels/cell nuclei"), IDS)
    assert set(level("out.zarr/labels/cell nuclei", 1).flat) == set(IDS.flat)


def test_a_region_and_labels_of_their_own_resolution(scan):
    add_label(scan, "coarse", IDS[::2, ::2])
    convert(scan, "all.zarr")
    assert np.array_equal(level("all.zarr/labels/coarse"), IDS[::2, ::2])
    with pytest.warns(UserWarning, match="'coarse' does not fit the result"):
        convert(scan, "part.zarr", region="3:20,50:99")
    assert np.array_equal(level("part.zarr/labels/cell nuclei"), IDS[3:20, 50:99])


def test_a_region_of_some_planes():
    ids = IDS[:, :20] + np.arange(5, dtype=np.uint32)[:, None, None]
    stack = convert(ids.astype(np.uint8), "stack.zarr", axes="zyx")
    for name, planes in (("all", ids), ("one", ids[:1]), ("fewer", ids[:3])):
        add_label(stack, name, planes, axes="zyx")
    with pytest.warns(UserWarning, match="'fewer' does not fit the result"):
        convert(stack, "part.zarr", region="2:4,3:20,5:")
    assert np.array_equal(level("part.zarr/labels/all"), ids[2:4, 3:20, 5:])
    assert np.array_equal(level("part.zarr/labels/one"), ids[:1, 3:20, 5:])


def test_labels_that_cannot_follow_are_named(scan):
    assert "cannot hold its label 'cell nuclei'" in cli("convert", scan, "a.tif").err
    assert "does not fit" in cli("degrade", scan, "b.zarr", "--factor", 2).err
    assert "ids restoring will mix" in cli("denoise", f"{scan}/labels/cell nuclei", "c.zarr", "--dry-run").err
    shutil.rmtree("scan.zarr/labels/cell nuclei/0")
    assert "cannot be read" in cli("convert", scan, "d.zarr").err and np.array_equal(level("d.zarr"), IMAGE)


def test_they_are_verified_repaired_and_replaced(scan):
    whole = files(convert(scan, "out.zarr"))
    Path("out.zarr/labels/cell nuclei/1/c/0/0").unlink()
    assert "missing: labels/cell nuclei/1/c/0/0" in cli("verify", "out.zarr").out
    assert cli("resume", "out.zarr").code == 0 and files("out.zarr") == whole
    nltile.denoise(scan, sigma=0, out="out.zarr", overwrite=True)
    add_label("out.zarr", "mine")
    assert_refused(cli("convert", scan, "out.zarr", "--overwrite"), "labels/mine")
    Path("out.zarr/0/c/0/0").unlink()
    assert cli("resume", "out.zarr").code == 0
    assert zarr.open_group("out.zarr/labels").attrs["ome"]["labels"] == ["cell nuclei", "mine"]
