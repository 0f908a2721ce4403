"""Zarr as people share it: zipped, from xarray, and as a plate."""

import base64
import shutil
import struct
import zipfile
from pathlib import Path

import numpy as np
import pytest
import rasterio
import zarr

import nltile
from tests.helpers import as_bytes, assert_refused, cli, convert, grey, level, noisy, on
from tests.images.reading import assert_reads

pytestmark = pytest.mark.usefixtures("in_tmp", "in_threads")
IMAGE = as_bytes(grey(40, 300))


@pytest.mark.parametrize("inside", [".", "a.zarr"])
@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_zipped(inside, version):
    convert(IMAGE, "a.zarr", ome_version=version, tile=128)
    archive = Path(
        shutil.make_archive("shared", "zip", "a.zarr" if inside == "." else ".", inside)
    ).absolute()
    assert_reads(archive, IMAGE, "yx")
    assert_reads(archive, level("a.zarr", 1), "yx", level=1)


def test_zipped_on_a_cluster(client):
    with zarr.storage.ZipStore("a.zip", mode="w") as store:
        zarr.create_array(store, data=IMAGE, chunks=(32, 32))
    assert cli("convert", "a.zip", "b.zarr", *on(client)).code == 0 and np.array_equal(level("b.zarr"), IMAGE)
    with zipfile.ZipFile("c.zip", "w") as archive:
        archive.writestr("notes.txt", "no image")
    assert_refused(cli("info", "c.zip"), "holds no Zarr")


def test_a_plate():
    wells = [{"path": "A/1"}, {"path": "B/2"}]
    plate = zarr.create_group("p.zarr", attributes={"ome": {"version": "0.5", "plate": {"wells": wells}}})
    for n, path in enumerate(["A/1/0", "A/1/1", "B/2/0"]):
        fields = [{"path": str(field)} for field in range(1 + (n < 2))]
        plate.require_group(path[:3]).attrs["ome"] = {"version": "0.5", "well": {"images": fields}}
        convert(IMAGE + n, f"{n}.zarr").rename(f"p.zarr/{path}")
    assert "2: B/2/0" in cli("info", "p.zarr").out and "1: A/1/1" in cli("convert", "p.zarr", "a.zarr").err
    assert_reads("p.zarr", IMAGE + 2, "yx", series=2)
    assert_reads("p.zarr/A/1", IMAGE + 1, "yx", series=1)
    assert_refused(cli("info", "p.zarr", "--series", 3), "no series 3")


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("dtype", ["int16", "float32"])
@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_a_dataset_as_xarray_writes_it(zarr_format, dtype):
    stored = (noisy(IMAGE, 10) * 10).astype(dtype)
    stored[5:9, 20:40] = -9999
    packing = {"scale_factor": 0.01, "add_offset": 273.0, "units": "K <&>"}
    fill = -9999 if dtype == "int16" else base64.b64encode(struct.pack("<d", -9999)).decode()
    layout = {
        2: {"fill_value": -9999, "attributes": packing | {"_ARRAY_DIMENSIONS": ["lat", "lon"]}},
        3: {"dimension_names": ["lat", "lon"], "attributes": packing | {"_FillValue": fill}},
    }
    group = zarr.create_group("a.zarr", zarr_format=zarr_format)
    group.create_array("temperature", data=stored, **layout[zarr_format])
    group.create_array("lat", data=np.arange(40.0))
    group.create_array("bounds", data=np.ones((40, 2)))
    with pytest.warns(UserWarning, match="holds 2 images"), pytest.warns(UserWarning, match="coordinates"):
        out = zarr.open_array(nltile.denoise("a.zarr", sigma=100, out="b.zarr") / "0")
    assert dict(out.attrs) == packing | {"_FillValue": fill}
    assert np.array_equal(out[:] == -9999, stored == -9999)
    with rasterio.open(convert("b.zarr", "c.tif")) as file:
        assert (file.scales, file.offsets, file.units, file.nodata) == ((0.01,), (273,), ("K <&>",), -9999)
    assert zarr.open_array(convert("c.tif", "b.zarr", overwrite=True) / "0").attrs["scale_factor"] == 0.01


def test_black_is_not_missing_unless_it_is_said_to_be():
    zarr.create_array("a.zarr", data=IMAGE, zarr_format=2, attributes={"_ARRAY_DIMENSIONS": ["y", "x"]})
    assert cli("info", "a.zarr", "--json").json()["nodata"] is None
