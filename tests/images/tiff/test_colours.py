"""A TIFF's samples are shown as they are meant."""

import io
import struct
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image
from skimage import color

import nltile
from tests.helpers import as_bytes, cli, colour, convert, level, noisy, psnr
from tests.images.reading import opened, picture

pytestmark = pytest.mark.usefixtures("in_tmp", "in_threads")
RGB = as_bytes(colour(64, 64))
YCBCR = np.asarray(Image.fromarray(RGB).convert("YCbCr"))


@pytest.mark.parametrize(
    ("compression", "photometric", "stored", "mct"),
    [
        (33003, "rgb", YCBCR, False),
        (33003, "rgb", RGB, True),
        (33005, "rgb", RGB, False),
        (34712, "ycbcr", YCBCR, False),
    ],
)
def test_jpeg2000_tiles(compression, photometric, stored, mct):
    tile = imagecodecs.jpeg2k_encode(stored, codecformat="j2k", reversible=True, mct=mct)
    layout = {"shape": RGB.shape, "dtype": "uint8", "tile": (64, 64), "metadata": None}
    tifffile.imwrite("a.svs", iter([tile]), compression=compression, photometric=photometric, **layout)
    np.testing.assert_allclose(picture(opened("a.svs")), RGB, atol=3)


def test_old_style_jpeg():
    """Its tables lie in tags of their own, and its strip holds only the coded data."""
    stream = io.BytesIO()
    Image.fromarray(RGB).save(stream, "JPEG", quality=90, subsampling=0)
    jpeg, at, tables = stream.getvalue(), 2, {0xDB: [], 0xC4: []}
    while jpeg[at + 1] != 0xDA:
        tables.get(jpeg[at + 1], []).append(at + 5)
        at += 2 + int.from_bytes(jpeg[at + 2 : at + 4])
    at += 2 + int.from_bytes(jpeg[at + 2 : at + 4])
    quantisers, huffman = (np.add(tables[marker], 8) for marker in tables)
    lists = [quantisers[[0, 1, 1]], huffman[[0, 2, 2]], huffman[[1, 3, 3]]]
    end = 8 + len(jpeg) + len(jpeg) % 2
    shorts = {
        256: 64,
        257: 64,
        258: 8,
        259: 6,
        262: 6,
        273: 8 + at,
        277: 3,
        278: 64,
        279: len(jpeg) - at,
        512: 1,
    }
    tags = [(code, 3, 1, value) for code, value in shorts.items()]
    tags += [(519 + n, 4, 3, end + 12 * n) for n in range(3)] + [(530, 3, 2, 0x10001)]
    Path("a.tif").write_bytes(
        (b"II*\0" + struct.pack("<I", end + 36) + jpeg).ljust(end, b"\0")
        + np.array(lists, "<u4").tobytes()
        + struct.pack("<H", len(tags))
        + b"".join(struct.pack("<HHII", *tag) for tag in tags)
        + bytes(4)
    )
    np.testing.assert_allclose(picture(opened("a.tif")), np.asarray(Image.open(stream)), atol=3)


def test_a_display_table_only_tints():
    ramp = np.outer([0, 256, 128], np.arange(256)).astype(np.uint16)
    tifffile.imwrite("a.tif", RGB[..., 0], imagej=True, photometric="palette", colormap=ramp)
    image = opened("a.tif")
    assert np.array_equal(picture(image), RGB[..., :1]) and image.header.tints == ["00FF7F"]
    jumpy = np.random.default_rng(0).integers(0, 256, (3, 256), np.uint16)
    tifffile.imwrite("b.tif", RGB[..., 0], imagej=True, photometric="palette", colormap=jumpy * 256)
    assert np.array_equal(picture(opened("b.tif")), jumpy.T[RGB[..., 0]])


@pytest.mark.parametrize("bits", [8, 16])
@pytest.mark.parametrize("photometric", ["cielab", "icclab"])
def test_lab(bits, photometric):
    """LittleCMS, behind Pillow, is the oracle."""
    lab = np.rint(color.rgb2lab(RGB) * (2.55, 1, 1)).astype(int)
    tifffile.imwrite("oracle.tif", lab.astype(np.uint8), photometric="cielab")
    icc = photometric == "icclab"
    scale = 1 if bits == 8 else (256 if icc else 257, 256, 256)
    stored = ((lab + np.array([0, 128, 128]) * icc) * scale).astype(f"uint{bits}")
    tifffile.imwrite("a.tif", stored, photometric=photometric, tile=(16, 16))
    error = picture(opened("a.tif")) / (1 if bits == 8 else 257) - np.asarray(
        Image.open("oracle.tif").convert("RGB")
    )
    assert np.abs(error).mean() < 1 and np.percentile(np.abs(error), 99) < 5


def test_floats_that_are_min_is_white():
    densities = RGB[..., 0] * np.float32(10)
    tifffile.imwrite("a.tif", densities, photometric="miniswhite")
    with tifffile.TiffFile(convert(convert("a.tif", "b.zarr"), "c.tif")) as file:
        assert np.array_equal(file.asarray(), densities)
        assert file.pages[0].photometric == tifffile.PHOTOMETRIC.MINISWHITE


def test_premultiplied_alpha():
    alpha = np.maximum(RGB[::-1, :, :1], 60)
    stored = np.dstack([as_bytes(RGB * (alpha / 255)), alpha])
    tifffile.imwrite("a.tif", stored, photometric="rgb", extrasamples=["assocalpha"])
    with tifffile.TiffFile(convert(convert("a.tif", "b.zarr"), "c.tif")) as file:
        assert np.array_equal(file.asarray(), stored) and file.pages[0].extrasamples == (1,)
    np.testing.assert_allclose(
        np.asarray(Image.open(convert("b.zarr", "d.png"))), np.dstack([RGB, alpha]), atol=3
    )


def test_infrared_that_is_tagged_as_alpha():
    clean = np.dstack([RGB, RGB[::-1, :, 1] // 2 + 60])
    bands = as_bytes(noisy(clean, 10))
    tifffile.imwrite("a.tif", bands, photometric="rgb", extrasamples=["unassalpha"])
    assert "--alpha band" in cli("denoise", "a.tif", "b.zarr", "--sigma", 10).err
    assert np.array_equal(level("b.zarr")[3], bands[..., 3])
    with tifffile.TiffFile(nltile.denoise("a.tif", sigma=10, alpha="band", out="c.tif")) as file:
        assert psnr(file.asarray()[..., 3], clean[..., 3]) > 32 and file.pages[0].extrasamples == (0,)
    bands[..., 3] = 255 * (RGB[..., 0] > 100)
    tifffile.imwrite("a.tif", bands, photometric="rgb", extrasamples=["unassalpha"])
    assert "alpha" not in cli("denoise", "a.tif", "d.zarr", "--sigma", 10, "--dry-run").err
