"""Every kind of output holds the same result."""

import functools

import imagecodecs
import numpy as np
import pytest
import tifffile
import yaozarrs
import zarr
from PIL import Image
from skimage.transform import downscale_local_mean

import nltile
from tests.helpers import as_bytes, colour, files, grey, in_turn, level, noisy

RGB = as_bytes(noisy(colour(70, 90)))


@pytest.mark.parametrize(
    ("picture", "dtype"), in_turn([grey, colour], ["uint8", "uint16", "float32", "uint8"])
)
def test_every_output_holds_the_same_result(dtype, picture, tmp_path):
    image = (as_bytes(noisy(picture(40, 530))) * (257.0 if dtype == "uint16" else 1)).astype(dtype)
    run = functools.partial(nltile.denoise, image, sigma=0, tile=200)
    readers = {
        "zarr": lambda path: np.moveaxis(level(path), 0, -1) if image.ndim == 3 else level(path),
        "tif": tifffile.imread,
    }
    if dtype != "float32":
        readers["png"] = imagecodecs.imread
    for ending, read in readers.items():
        np.testing.assert_array_equal(read(run(out=tmp_path / f"out.{ending}")), run(), strict=True)
        assert not (tmp_path / f"out.{ending}.nltile" / "scratch").exists()


def test_pyramid_is_valid_ome_zarr(tmp_path):
    image = as_bytes(colour(601, 1030))
    out = nltile.denoise(image, sigma=0, out=tmp_path / "out.zarr", tile=300)
    yaozarrs.validate_zarr_store(out)
    ome = zarr.open_group(out, mode="r").attrs["ome"]
    assert ome["version"] == "0.5"
    assert [level(out, n).shape for n in range(4)] == [
        (3, 601, 1030),
        (3, 301, 515),
        (3, 151, 258),
        (3, 76, 129),
    ]
    np.testing.assert_allclose(
        level(out, 1)[:, :300], downscale_local_mean(level(out)[:, :600], (1, 2, 2)), atol=0.5
    )
    assert ome["multiscales"][0]["datasets"][2]["coordinateTransformations"] == [
        {"type": "scale", "scale": [1, 4, 4]},
        {"type": "translation", "translation": [0, 1.5, 1.5]},
    ]


def test_ome_zarr_input_keeps_its_axes_and_pixel_size(tmp_path):
    group = zarr.open_group(tmp_path / "in.zarr", mode="w", zarr_format=2)
    stack = as_bytes(noisy(np.broadcast_to(grey(40, 50), (2, 2, 3, 40, 50))))
    group.create_array("full", data=stack)
    axes = [{"name": "t", "type": "time"}, {"name": "c", "type": "channel"}]
    axes += [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"]
    scale = {"type": "scale", "scale": [1, 1, 2, 0.25, 0.25]}
    group.attrs["multiscales"] = [
        {"version": "0.4", "axes": axes, "datasets": [{"path": "full", "coordinateTransformations": [scale]}]}
    ]
    out = nltile.denoise(tmp_path / "in.zarr", out=tmp_path / "out.zarr")
    yaozarrs.validate_zarr_store(out)
    written = zarr.open_group(out, mode="r").attrs["ome"]["multiscales"][0]
    assert written["axes"] == axes and written["datasets"][0]["coordinateTransformations"][0] == scale
    assert np.array_equal(level(out), nltile.denoise(stack, axes="tczyx"))
    assert np.array_equal(tifffile.imread(nltile.denoise(out, sigma=0, out=tmp_path / "out.tif")), level(out))


def test_alpha_passes_through(tmp_path):
    alpha = np.random.default_rng(0).integers(1, 256, RGB.shape[:2], np.uint8)
    Image.fromarray(np.dstack([RGB, alpha])).save(tmp_path / "in.png")
    result = np.asarray(Image.open(nltile.denoise(tmp_path / "in.png", out=tmp_path / "out.png")))
    assert np.array_equal(result, np.dstack([nltile.denoise(RGB), alpha]))


@pytest.mark.parametrize("model", ["groups", "nltv"])
def test_threads_and_workers_write_the_same_bytes(model, tmp_path, client):
    image = noisy(grey(70, 300))
    run = functools.partial(nltile.denoise, image, model=model, tile=64)
    assert files(run(out=tmp_path / "a.zarr")) == files(run(out=tmp_path / "b.zarr", client=client))
    assert np.array_equal(level(tmp_path / "a.zarr"), run())
    assert np.array_equal(run(client=client), run())
