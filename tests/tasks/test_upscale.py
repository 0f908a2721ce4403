"""Upscaling."""

import zarr

import nltile
from tests.helpers import (
    grey,
)


def test_upscaling_divides_the_pixel_size(tmp_path):
    out = nltile.upscale(grey(20, 20), 4, out=tmp_path / "out.zarr")
    scale, shift = zarr.open_group(out).attrs["ome"]["multiscales"][0]["datasets"][0][
        "coordinateTransformations"
    ]
    assert scale["scale"] == [0.25, 0.25] and shift["translation"] == [-0.375, -0.375]
