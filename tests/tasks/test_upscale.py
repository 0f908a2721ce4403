"""Upscaling."""

import numpy as np
import pytest
import rasterio
import zarr
from scipy import ndimage

import nltile
from tests.helpers import cli, grey, in_turn, level, save_zarr


def test_upscaling_divides_the_pixel_size(tmp_path):
    out = nltile.upscale(grey(20, 20), 4, out=tmp_path / "out.zarr")
    scale, shift = zarr.open_group(out).attrs["ome"]["multiscales"][0]["datasets"][0][
        "coordinateTransformations"
    ]
    assert scale["scale"] == [0.25, 0.25] and shift["translation"] == [-0.375, -0.375]


def bead(side, y, x, width):
    rows, columns = np.indices((side, side))
    return np.float32(200 * np.exp(-((rows - y) ** 2 + (columns - x) ** 2) / (2 * width**2)))


def place(path):
    """Of the centre of mass, by the file's own geometry."""
    dataset = zarr.open_group(path).attrs["ome"]["multiscales"][0]["datasets"][0]
    scale, shift = dataset["coordinateTransformations"]
    return np.multiply(ndimage.center_of_mass(level(path)), scale["scale"]) + shift["translation"]


NAMED = ["bicubic", "gaussian:1", "gaussian:0.01", "box:2", "box:3", "disk:1.5", "motion:4,30", "motion:0.1"]
ARRAYS = {
    "odd": bead(7, 3, 3, 1),
    "even": np.ones((2, 2)),
    "even, about shape // 2": bead(8, 4, 4, 1),
    "lopsided": np.array([[0, 1, 2, 4], [0, 1, 3, 1], [0, 0, 1, 0]], float),
}


@pytest.mark.parametrize(("psf", "factor"), in_turn([*NAMED, *ARRAYS], [2, 3, 4]))
def test_a_bead_stays_in_place(psf, factor, tmp_path):
    given = psf
    if psf in ARRAYS:
        np.save(given := tmp_path / "psf.npy", ARRAYS[psf])
    source = save_zarr(tmp_path / "in.zarr", bead(60, 28, 31, 6))
    small = tmp_path / "small.zarr"
    assert cli("degrade", source, small, "--psf", given, "--factor", factor).code == 0
    large = nltile.upscale(small, factor, psf=given, sigma=0, model="tv", out=tmp_path / "large.zarr")
    assert place(small) == pytest.approx((28, 31), abs=0.02)
    # Where the PSF is narrower than a block, the model decides what lies between the samples.
    assert place(large) == pytest.approx((28, 31), abs=0.2)
    assert ndimage.center_of_mass(level(large)) == pytest.approx((28, 31), abs=0.2)


@pytest.mark.parametrize(("psf", "factor"), in_turn(NAMED, [3, 2]))
def test_a_named_psf_keeps_the_outer_corner(psf, factor):
    large = nltile.upscale(bead(24, 11, 12, 2.5), factor, psf=psf, sigma=0, model="tv")
    expected = (np.array([11, 12]) + 0.5) * factor - 0.5
    assert ndimage.center_of_mass(large) == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("factor", [1, 2])
@pytest.mark.parametrize("psf", ["odd", "lopsided"])
def test_an_array_psf_keeps_the_pixels_and_moves_the_ground(psf, factor, tmp_path):
    kernel = ARRAYS[psf] / ARRAYS[psf].sum()
    small = ndimage.convolve(bead(40, 19, 21, 4), kernel)[::factor, ::factor]
    ground = rasterio.Affine(10, 0, 500_000, 0, -10, 4_000_000)
    layout = {"height": len(small), "width": len(small), "count": 1, "dtype": "float32"}
    with rasterio.open(tmp_path / "in.tif", "w", crs="EPSG:32633", transform=ground, **layout) as file:
        file.write(small, 1)
    out = nltile.upscale(tmp_path / "in.tif", factor, psf=kernel, sigma=0, model="tv", out=tmp_path / "a.tif")
    with rasterio.open(out) as file:
        centre = np.array(ndimage.center_of_mass(file.read(1)))
        found = file.xy(*centre)
    assert centre == pytest.approx((19, 21), abs=0.05)
    assert found == pytest.approx(rasterio.transform.xy(ground, *ndimage.center_of_mass(small)), abs=0.3)
