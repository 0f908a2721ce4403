"""Stored inputs and outputs, written and read back with the formats' own libraries."""

import functools
import http.server
import threading

import imagecodecs
import numpy as np
import pytest
import tifffile
import yaozarrs
import zarr
from PIL import Image
from skimage.transform import downscale_local_mean

import nltile
from nltile.images import remote
from tests.helpers import as_bytes, colour, files, grey, level, noisy, save_zarr

RGB = as_bytes(noisy(colour(70, 90)))
WRITERS = {
    "v2.zarr": lambda path: save_zarr(path, RGB, zarr_format=2),
    "v3.zarr": lambda path: save_zarr(path, RGB),
    "sharded.zarr": lambda path: save_zarr(path, RGB, chunks=(8, 8, 3), shards=(32, 32, 3)),
    "plain.tif": lambda path: tifffile.imwrite(path, RGB),
    "strips.tif": lambda path: tifffile.imwrite(path, RGB, compression="lzw", rowsperstrip=9),
    "tiles.tif": lambda path: tifffile.imwrite(path, RGB, compression="zlib", tile=(32, 16)),
    "image.png": lambda path: Image.fromarray(RGB).save(path),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_input_gives_the_same_result(name, tmp_path, client):
    WRITERS[name](tmp_path / name)
    out = nltile.denoise(tmp_path / name, out=tmp_path / "out.zarr", tile=48, client=client)
    assert np.array_equal(level(out).transpose(1, 2, 0), nltile.denoise(RGB))


@pytest.fixture
def website(tmp_path):
    """A server that answers a request for part of a file with all of it."""
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.mark.parametrize("shards", [None, (100, 100, 3)])
def test_url(shards, website, tmp_path):
    save_zarr(tmp_path / "in.zarr", RGB, shards=shards)
    out = nltile.denoise(f"{website}/in.zarr", out=tmp_path / "out.png", tile=64)
    assert np.array_equal(np.asarray(Image.open(out)), nltile.denoise(RGB))


@pytest.mark.parametrize("name", ["tiles.tif", "image.png"])
def test_a_small_file_needs_no_ranges(name, website, tmp_path):
    WRITERS[name](tmp_path / name)
    assert np.array_equal(nltile.denoise(f"{website}/{name}", sigma=0), RGB)


@pytest.mark.parametrize(
    ("name", "words"), [("absent.tif", "does not exist"), ("in.png", "download"), ("in.npy", "download")]
)
def test_urls_that_cannot_be_read(name, words, website, tmp_path, monkeypatch):
    monkeypatch.setattr(remote, "LARGEST_WITHOUT_RANGES", 1000)
    Image.fromarray(RGB).save(tmp_path / "in.png")
    np.save(tmp_path / "in.npy", RGB)
    with pytest.raises(nltile.InputError, match=words):
        nltile.denoise(f"{website}/{name}")


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "float32"])
@pytest.mark.parametrize("picture", [grey, colour])
def test_every_output_holds_the_same_result(dtype, picture, tmp_path):
    image = (as_bytes(noisy(picture(150, 530))) * (257.0 if dtype == "uint16" else 1)).astype(dtype)
    run = functools.partial(nltile.denoise, image, model="nlmeans", preset="fast", tile=200)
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


@pytest.mark.parametrize("model", ["groups", "nlmeans", "nltv"])
def test_threads_and_workers_write_the_same_bytes(model, tmp_path, client):
    image = noisy(grey(150, 300))
    run = functools.partial(nltile.denoise, image, model=model, tile=64)
    assert files(run(out=tmp_path / "a.zarr")) == files(run(out=tmp_path / "b.zarr", client=client))
    assert np.array_equal(level(tmp_path / "a.zarr"), run())
    assert np.array_equal(run(client=client), run())
