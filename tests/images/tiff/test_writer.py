"""Workers compress a TIFF's tiles, and the driver joins them."""

import warnings
from pathlib import Path
from xml.dom import minidom

import numpy as np
import pytest
import pyvips
import rasterio
import tifffile
import zarr

import nltile
from nltile.images.tiff import batches
from nltile.images.tiff.batches import TiffBatches
from tests.helpers import as_bytes, cli, colour, convert, level, noisy, on, records
from tests.images.reading import opened

pytestmark = pytest.mark.usefixtures("in_tmp", "in_threads")
GROUND = {"crs": 32633, "transform": rasterio.Affine(2, 0, 5e5, 0, -2, 4e6)}


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(batches, "MOST_ACROSS", 2)


@pytest.mark.parametrize("dtype", ["uint8", "int16", "uint32", "int64", "float16", "float64"])
def test_every_tile_lands_in_its_place(dtype):
    data = (
        np.random.default_rng(0).integers(0, 100, (2, 2, 2, 9, 15)).repeat(2, -2).repeat(40, -1).astype(dtype)
    )
    convert(data, "a.zarr", axes="tczyx")
    with tifffile.TiffFile(convert(data, "a.tif", axes="tczyx")) as file:
        levels = [stored for series in file.series for stored in series.levels]
        assert len(levels) == 3
        for number, stored in enumerate(levels):
            np.testing.assert_array_equal(stored.asarray(), level("a.zarr", number), strict=True)


@pytest.mark.lengthy
def test_workers_compress_and_the_driver_carries_on(client, monkeypatch):
    monkeypatch.setattr(batches, "MOST_ACROSS", 4)
    data = as_bytes(noisy(np.tile(colour(300, 300), (2, 15, 1)), 3))
    np.save("a.npy", data)
    fetched, read = [], TiffBatches.read

    def failing(self, tile, size):
        if size > 1000:  # and so not only the lengths
            fetched.append((self.level.path, tile.index))
            if len(fetched) == 4:
                raise OSError("No space left on device")
        return read(self, tile, size)

    monkeypatch.setattr(TiffBatches, "read", failing)
    monkeypatch.setattr(TiffBatches, "write", None)  # on the driver
    assert cli("convert", "a.npy", "a.tif", *on(client)).code == 1 and not Path("a.tif").exists()
    assert records("a.tif", "compress-0") == 3
    (unfinished,) = Path("a.tif.nltile").glob("export-*")
    unfinished.write_bytes(unfinished.read_bytes()[:-9] + bytes(9))
    assert cli("resume", "a.tif", "--json", *on(client)).json()["tasks_run"] == 1
    assert fetched[4:6] == [("0", 2), ("1", 0)]
    assert np.array_equal(pyvips.Image.new_from_file("a.tif").numpy(), data)
    assert cli("verify", "a.tif").code == 0 and not unfinished.exists()


def masked(path, bands, dtype):
    data = np.random.default_rng(0).integers(0, 200, (bands, 70, 600)).astype(dtype)
    valid = np.add(*np.indices((70, 600))) % 97 > 30
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True):  # noqa: SIM117
        with rasterio.open(path, "w", "GTiff", 600, 70, bands, dtype=dtype, **GROUND) as file:
            file.write(data)
            file.write_mask(valid)
    return data, valid


@pytest.mark.parametrize(("bands", "dtype"), [(1, "float32"), (3, "uint8"), (5, "int16")])
def test_gdals_mask_is_kept(bands, dtype):
    data, valid = masked("a.tif", bands, dtype)
    with warnings.catch_warnings(action="error"):
        convert(convert("a.tif", "b.zarr"), "c.tif")
    with rasterio.open("c.tif") as file:
        assert np.array_equal(file.read(), data) and np.array_equal(file.dataset_mask() > 0, valid)
    with rasterio.open("c.tif", overview_level=0) as file:
        assert np.array_equal(file.dataset_mask(), level("b.zarr/labels/valid-pixels", 1))


def test_the_mask_follows_a_region_and_a_zoom():
    _, valid = masked("a.tif", 1, "uint8")
    with rasterio.open(nltile.upscale("a.tif", 3, sigma=0, region="4:50,61:130", out="b.tif")) as file:
        assert np.array_equal(file.dataset_mask() > 0, valid.repeat(3, 0).repeat(3, 1)[4:50, 61:130])
    assert (
        "c.png cannot hold its georeferencing, mask of valid pixels" in cli("convert", "a.tif", "c.png").err
    )


def test_nodata_of_a_palette():
    indices = np.random.default_rng(0).integers(0, 4, (40, 50), np.uint8)
    options = {"dtype": "uint8", "nodata": 3, "photometric": "palette"}
    with rasterio.open("a.tif", "w", "GTiff", 50, 40, 1, **options, **GROUND) as file:
        file.write(indices, 1)
        file.write_colormap(1, {0: (3, 3, 3), 1: (9, 8, 7), 2: (255, 255, 255), 3: (255, 255, 255)})
    with rasterio.open(convert("a.tif", "b.tif")) as file:
        assert np.array_equal(file.dataset_mask() == 0, indices == 3) and file.nodata is None


LEGAL_TEXT = " &amp; & <a> \"'{0} \t\n\r\n µ細😀\x7f\x85"
TEXT, SHOWN = LEGAL_TEXT + "\0\x01\x0b\x1f\udfff\ud800\ufffe\uffff", LEGAL_TEXT + 8 * "\ufffd"


def parsed(path, code):
    """A tag's bytes as they are stored, through a strict parser."""
    with tifffile.TiffFile(path) as file:
        tag = file.pages[0].tags[code]
    return minidom.parseString(Path(path).read_bytes()[tag.valueoffset :][: tag.count - 1])


def ome_zarr(**fields):
    group = zarr.open_group(convert(np.ones((2, 20, 20), np.uint8), "a.zarr"), mode="r+")
    group.attrs["nltile"] = group.attrs["nltile"] | {"image": fields}
    return "a.zarr"


def test_any_channel_name_leaves_the_xml_valid():
    out = convert(ome_zarr(names=[TEXT, "b"]), "a.tif")
    channels = parsed(out, "ImageDescription").getElementsByTagName("Channel")
    assert [channel.getAttribute("Name") for channel in channels] == opened(out).header.names == [SHOWN, "b"]


def test_any_unit_leaves_gdals_xml_valid():
    zarr.create_array("a.zarr", data=np.ones((20, 20), np.uint8), attributes={"units": TEXT})
    out = convert("a.zarr", "a.tif")
    assert parsed(out, 42112) and opened(out).header.packing == {"units": SHOWN}
    with warnings.catch_warnings(action="ignore"), rasterio.open(out) as file:
        assert file.units == (SHOWN,)


def test_gdals_metadata_is_carried_without_what_xml_cannot_hold():
    tag = '<GDALMetadata>\n<Item name="a">b\x01\0\ud800</Item></GDALMetadata>'
    (item,) = parsed(convert(ome_zarr(geo={"42112": tag}, names=[]), "a.tif"), 42112).getElementsByTagName(
        "Item"
    )
    assert item.firstChild.data == "b" + 3 * "\ufffd"


def test_a_prj_that_ends_in_nul():
    np.save("a.npy", np.ones((20, 20), np.uint8))
    convert("a.npy", "a.png")
    Path("a.pgw").write_text("2\n0\n0\n-2\n5\n5\n")
    Path("a.prj").write_text(rasterio.CRS.from_epsg(32633).to_wkt() + "\0")
    with rasterio.open(convert("a.png", "b.tif")) as file:
        assert file.crs == "EPSG:32633"
