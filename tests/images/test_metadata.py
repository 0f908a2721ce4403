"""What files say of themselves is read, and carried through."""

import numpy as np
import pytest
import pyvips
import rasterio
import tifffile
import yaozarrs
import zarr
from PIL import Image, ImageCms

import nltile
from nltile.images.opening import Source
from tests.helpers import as_bytes, cli, colour, convert, grey, level, noisy, psnr
from tests.images.test_formats import shown

RGB, GREY = as_bytes(colour(70, 90)), as_bytes(grey(70, 90))
STACK = np.random.default_rng(0).integers(0, 4000, (2, 3, 4, 30, 40), np.uint16)


def test_aperio_pixel_size(tmp_path):
    text = "Aperio Image Library v1\n90x70 (32x32) JPEG/RGB Q=90|AppMag = 20|MPP = 0.4990"
    tifffile.imwrite(
        tmp_path / "a.svs", RGB, tile=(32, 32), compression="jpeg", description=text, metadata=None
    )
    assert "0.499 micrometer" in cli("info", tmp_path / "a.svs").out
    assert np.array_equal(shown(tmp_path / "a.svs"), tifffile.imread(tmp_path / "a.svs"))


@pytest.mark.parametrize("truncate", [False, True])
def test_imagej_stack(truncate, tmp_path):
    metadata = {"axes": "TZCYX", "unit": "um", "spacing": 3.0}
    tifffile.imwrite(
        tmp_path / "a.tif", STACK, imagej=True, truncate=truncate, resolution=(4, 4), metadata=metadata
    )
    out = convert(tmp_path / "a.tif", tmp_path / "out.zarr")
    assert np.array_equal(level(out), STACK.swapaxes(1, 2))
    assert Source(str(out)).open().header.scale == {"t": 1, "c": 1, "z": 3, "y": 0.25, "x": 0.25}


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_ome_metadata_survives_zarr_and_tiff(version, tmp_path):
    names = ['DAPI <"&>', "α-tubulin", "</OME>"]
    metadata = {"axes": "TCZYX", "PhysicalSizeX": 65, "PhysicalSizeXUnit": "nm", "PhysicalSizeZ": 2}
    metadata["Channel"] = {"Name": names, "Color": [0xFFFF, 0xFF00FF, -0xFFFF01]}
    tifffile.imwrite(tmp_path / "a.ome.tif", STACK, metadata=metadata, photometric="minisblack")
    middle = convert(tmp_path / "a.ome.tif", tmp_path / "b.zarr", ome_version=version, tile=16)
    yaozarrs.validate_zarr_store(middle)
    attributes = dict(zarr.open_group(middle, mode="r").attrs)
    channels = attributes.get("ome", attributes)["omero"]["channels"]
    assert [(channel["label"], channel["color"]) for channel in channels] == list(
        zip(names, ["0000FF", "00FF00", "FF0000"], strict=True)
    )
    assert cli("verify", middle).code == 0
    with tifffile.TiffFile(convert(middle, tmp_path / "c.tif")) as file:
        pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
        assert np.array_equal(file.asarray(), STACK)
    assert (pixels["PhysicalSizeX"], pixels["PhysicalSizeXUnit"], pixels["PhysicalSizeZ"]) == (65, "nm", 2)
    assert [(channel["Name"], channel["Color"]) for channel in pixels["Channel"]] == list(
        zip(names, metadata["Channel"]["Color"], strict=True)
    )


def test_profile_resolution_and_pyramid_in_libvips(tmp_path):
    profile, data = (
        ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes(),
        as_bytes(colour(600, 700)),
    )
    Image.fromarray(data).save(tmp_path / "a.png", icc_profile=profile, dpi=(254, 254))
    middle = convert(tmp_path / "a.png", tmp_path / "b.zarr")
    for name in ("c.tif", "c.png"):
        image = pyvips.Image.new_from_file(str(convert(middle, tmp_path / name)))
        assert np.array_equal(image.numpy(), data) and image.get("icc-profile-data") == profile
        assert image.xres == pytest.approx(10)
    assert np.array_equal(
        pyvips.Image.tiffload(str(tmp_path / "c.tif"), subifd=1).numpy(), level(middle, 2).transpose(1, 2, 0)
    )


def test_cmyk_stays_cmyk_in_a_tiff(tmp_path):
    Image.fromarray(np.dstack([RGB, GREY]), "CMYK").save(tmp_path / "a.tif")
    out = Image.open(convert(tmp_path / "a.tif", tmp_path / "b.tif"))
    assert out.mode == "CMYK" and np.array_equal(out, np.dstack([RGB, GREY]))


@pytest.mark.parametrize("kind", ["Area", "Point"])
def test_georeferencing_and_nodata_in_rasterio(kind, tmp_path):
    clean = np.stack([grey(70, 300)] * 2) + 1
    bands, place = np.maximum(as_bytes(noisy(clean, 10)), 1), rasterio.Affine(30, 0, 5e5, 0, -30, 4e6)
    bands[:, :20, :50] = 0
    with rasterio.open(tmp_path / "a.tif", "w", "GTiff", 300, 70, 2, "EPSG:32618", place, "uint8", 0) as file:
        file.update_tags(AREA_OR_POINT=kind)
        file.write(bands)
    with rasterio.open(
        convert(nltile.denoise(tmp_path / "a.tif", out=tmp_path / "b.zarr"), tmp_path / "c.tif")
    ) as file:
        assert (file.crs, file.transform, file.nodata) == ("EPSG:32618", place, 0)
        result = file.read()
    assert np.array_equal(result == 0, bands == 0)
    assert abs((result - clean)[:, 20:23, :50].mean()) < 1 and psnr(result[:, 20:], clean[:, 20:]) > 33
    with rasterio.open(nltile.upscale(tmp_path / "a.tif", 2, model="tv", out=tmp_path / "d.tif")) as file:
        assert file.transform.almost_equals(rasterio.Affine(15, 0, 5e5, 0, -15, 4e6))
    assert nltile.inpaint(tmp_path / "a.tif", np.zeros((70, 300)), model="tv")[:20, :50].mean() > 20
