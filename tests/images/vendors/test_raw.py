"""Cameras' raw files. The DNGs are drawn with tifffile, and Pillow says what is upright."""

import os
from dataclasses import replace

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

import nltile
from nltile.errors import InputError
from nltile.images import limits
from nltile.images.opening import Source
from nltile.images.vendors import raw
from nltile.tiling.box import Box
from tests.helpers import assert_refused, cli, colour, level, psnr

pytestmark = pytest.mark.usefixtures("in_a_folder")
VALUES = np.random.default_rng(0).integers(0, 4096, (45, 62), np.uint16)
X_TRANS = ["GGRGGB", "GGBGGR", "BRGRBG", "GGBGGR", "GGRGGB", "RBGBRG"]
BLACK = [[500, 520], [540, 560]]
MAKER = [(271, "s", 0, "Drawn"), (272, "s", 0, "Camera")]
DNG = [(50706, "B", 4, (1, 4, 0, 0)), (50708, "s", 0, "Drawn Camera"), *MAKER]


@pytest.fixture
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def filter_tags(pattern, black=None):
    codes = ["RGBCMY".index(letter) for letter in "".join(pattern)]
    tags = [(33421, "H", 2, (len(pattern), len(pattern[0]))), (33422, "B", len(codes), codes)]
    return tags + ([(50713, "H", 2, (2, 2)), (50714, "H", 4, np.ravel(black).tolist())] if black else [])


def dng(values, pattern=("RG", "GB"), black=None, orientation=1, tags=(), **layout):
    """As cameras have it: a preview first, and the sensor's image below that."""
    with tifffile.TiffWriter("a.dng") as file:
        first = [*DNG, (274, "H", 1, orientation)]
        file.write(np.zeros((24, 32, 3), np.uint8), subfiletype=1, subifds=1, extratags=first, metadata=None)
        own = [*tags, *(filter_tags(pattern, black) if pattern else [])]
        file.write(
            values, photometric="cfa" if pattern else "linear_raw", extratags=own, metadata=None, **layout
        )
    return "a.dng"


def opened(path):
    return Source(path, format="raw").open()


def pixels(image):
    return image.plane(image.header.box)


def spread(rows, shape):
    """A cell over an image, as numbers."""
    cell = np.array([[ord(value) if isinstance(value, str) else value for value in row] for row in rows])
    return np.tile(cell, shape)[: shape[0], : shape[1]]


def turned(plane, orientation):
    picture = Image.fromarray(plane.astype(np.int32))
    picture.getexif()[274] = orientation
    return np.asarray(ImageOps.exif_transpose(picture))


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("pattern", [["RG", "GB"], ["GB", "RG"], X_TRANS], ids=["RGGB", "GBRG", "X-Trans"])
def test_values_pattern_and_black_are_upright(pattern, orientation):
    black = BLACK if len(pattern) == 2 else None
    image = opened(dng(VALUES, pattern, black, orientation))
    header, shape = image.header, image.header.shape
    assert (header.axes, header.dtype, image.found.random_access) == ("yx", "uint16", False)
    assert np.array_equal(pixels(image)[0], turned(VALUES, orientation))
    for name, cell in (("pattern", pattern), ("black", black or [[0]])):
        expected = turned(spread(cell, VALUES.shape), orientation)
        assert np.array_equal(spread(header.mosaic[name], shape), expected)
        part = header.cropped(Box.plane(3, 8, 30, 30))
        assert np.array_equal(spread(part.mosaic[name], part.shape), expected[3:30, 8:30])


@pytest.mark.parametrize("pattern", [["GR", "BG"], X_TRANS], ids=["GRBG", "X-Trans"])
def test_masked_margins_are_left_out(pattern):
    image = opened(dng(VALUES, pattern, tags=[(50829, "I", 4, (8, 14, 44, 60))]))
    assert np.array_equal(pixels(image)[0], VALUES[8:44, 14:60])
    assert image.header.mosaic["pattern"] == pattern


def test_tiles_of_lossless_jpeg():
    values = np.tile(VALUES, (2, 2))[:64, :64]
    tiles = (
        imagecodecs.ljpeg_encode(values[y : y + 32, x : x + 32].copy()) for y in (0, 32) for x in (0, 32)
    )
    layout = {"shape": (64, 64), "dtype": "uint16", "tile": (32, 32), "compression": "jpeg"}
    assert np.array_equal(pixels(opened(dng(tiles, bitspersample=16, **layout)))[0], values)


def test_a_linear_raw_gives_its_channels():
    values = np.dstack([VALUES, VALUES // 2, VALUES // 3])
    image = opened(dng(values, None, tags=[(50714, "H", 3, (7, 7, 7))], planarconfig="contig"))
    assert np.array_equal(pixels(image), values.transpose(2, 0, 1))
    assert image.header.rgb and not image.header.mosaic and "black level of 7" in image.found.warnings[0]


def test_a_monochrome_raw_is_no_mosaic():
    path = "a.dng"
    tifffile.imwrite(path, VALUES, extratags=DNG, metadata=None)
    with tifffile.TiffFile(path, mode="r+") as file:  # tifffile writes linear raws only with three samples
        file.pages[0].tags[262].overwrite(34892)
    image = opened(path)
    assert np.array_equal(pixels(image), VALUES[None]) and not image.header.mosaic


def test_a_vendors_tiff_needs_no_dng_tags():
    tifffile.imwrite("a.nef", VALUES, photometric="cfa", extratags=MAKER + filter_tags(["BG", "GR"]))
    image = opened("a.nef")
    assert np.array_equal(pixels(image)[0], VALUES) and image.header.mosaic["pattern"] == ["BG", "GR"]


def tiff(values, tags=MAKER, **layout):
    tifffile.imwrite("a.tif", values, extratags=tags, **layout)
    return "a.tif"


def cut(path):
    os.truncate(path, os.path.getsize(path) - 2000)  # noqa: PTH202
    return path


FILTERED = {"tags": MAKER + filter_tags(["RG", "GB"]), "photometric": "cfa"}
NOT_UNDERSTOOD = {
    "grey": lambda: tiff(VALUES),
    "grey in tiles": lambda: tiff(VALUES, tile=(32, 32)),
    "colour": lambda: tiff(np.dstack([VALUES] * 3), photometric="rgb"),
    "mosaic of no camera": lambda: tiff(VALUES, [], photometric="cfa"),
    "mosaic in tiles": lambda: tiff(VALUES, tile=(32, 32), **FILTERED),
    "mosaic in packbits": lambda: tiff(VALUES, compression="packbits", **FILTERED),
    "stack of mosaics": lambda: [tiff(VALUES, append=True, **FILTERED) for _ in range(3)].pop(),
    "floats": lambda: dng(VALUES / np.float32(4096)),
    "signed": lambda: dng(VALUES.astype(np.int16) - 2000),
    "planes": lambda: dng(np.stack([VALUES] * 3), None, planarconfig="separate"),
    "deflate": lambda: dng(VALUES, compression="zlib"),
    "lzw": lambda: dng(VALUES, compression="lzw"),
    "truncated": lambda: cut(dng(VALUES)),
}


@pytest.mark.parametrize("kind", NOT_UNDERSTOOD)
def test_what_libraw_would_misread_is_refused_in_silence(kind, capfd):
    with pytest.raises(InputError, match=r"a\.(tif|dng)") as refusal:
        opened(NOT_UNDERSTOOD[kind]())
    assert "b'" not in str(refusal.value) and capfd.readouterr() == ("", "")


def test_what_others_print_meanwhile_is_kept(capfd, monkeypatch):
    monkeypatch.setattr(raw, "require_decodable", lambda *given: os.write(2, b"news\n"))
    opened(dng(VALUES))
    os.write(2, b"more\n")
    assert capfd.readouterr().err == "news\nmore\n"


def test_too_large_for_memory(monkeypatch):
    monkeypatch.setattr(limits, "memory", lambda: 3 * VALUES.nbytes)
    with pytest.raises(InputError, match="cannot be read in pieces"):
        opened(dng(VALUES))


def photograph(orientation=1):
    """The linear scene as the sensor weighs it, upright; and its raw file."""
    scene = colour(48, 64) * np.float32([8, 16, 10])
    y, x = np.indices(scene.shape[:2])
    values = scene[y, x, y % 2 + x % 2] + spread(BLACK, y.shape)
    upright = np.stack([turned(plane, orientation) for plane in scene.transpose(2, 0, 1)])
    return upright, dng(values.astype(np.uint16), black=BLACK, orientation=orientation)


def test_demosaic_needs_nothing_but_the_file():
    scene, path = photograph(orientation=6)
    ran = cli("demosaic", path, "direct.zarr", "--sigma", 0)
    assert "without white balance" in ran.out + ran.err
    assert psnr(level("direct.zarr") / 16, scene / 16) > 42
    assert not Source("direct.zarr").open().header.mosaic
    assert cli("convert", path, "part.zarr", "--region", "3:64,5:48").code == 0
    assert cli("demosaic", "part.zarr", "later.zarr", "--sigma", 0).code == 0
    assert psnr(level("later.zarr") / 16, scene[:, 3:, 5:] / 16) > 42


def test_a_given_pattern_wins():
    path = dng(np.tile(np.uint16([[900, 700], [700, 600]]), (16, 16)), black=[[500, 500], [500, 500]])
    assert nltile.demosaic(path)[9, 9].tolist() == [400, 200, 100]
    with pytest.warns(UserWarning, match="states the pattern RGGB"):
        assert nltile.demosaic(path, "BGGR")[9, 9].tolist() == [100, 200, 400]


@pytest.mark.parametrize("pattern", [X_TRANS, ["CY", "GM"], ["RG", "BG"], ["RGGB", "RGGB"]], ids="".join)
def test_other_filters_are_read_but_not_demosaiced(pattern):
    path = dng(VALUES, pattern)
    assert np.array_equal(pixels(opened(path))[0], VALUES)
    assert_refused(cli("demosaic", path, "out.zarr"), "not a Bayer")
    assert_refused(cli("demosaic", path, "out.zarr", "--pattern", "RGGB"), "not a Bayer")


def test_other_tasks_point_out_a_mosaic():
    _, path = photograph()
    for task in ("denoise", "destripe"):
        assert "demosaic it first" in cli(task, path, "a.zarr", "--dry-run").err
    assert "demosaic it first" not in cli("convert", path, "a.zarr", "--dry-run").err
    assert "demosaic it first" not in cli("demosaic", path, "a.zarr", "--dry-run").err


def test_another_grid_is_no_mosaic(in_threads):
    assert cli("convert", dng(np.tile(VALUES, (1, 40))), "a.zarr").code == 0
    source = Source("a.zarr")
    assert source.open().header.mosaic and not source.open().header.resampled(2).mosaic
    assert not replace(source, level=1).open().header.mosaic
