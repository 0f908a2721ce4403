"""Every kind of input gives the same result."""

import functools
import http.server
import threading

import numpy as np
import pytest
import tifffile
from PIL import Image

import nltile
from nltile.images import remote
from tests.helpers import as_bytes, colour, level, noisy, save_zarr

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
