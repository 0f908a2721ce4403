"""JPEG 2000 gives the same pixels by region as whole, and they are GDAL's or the ones that were stored."""

import base64
import io
import os
import struct
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import rasterio
import rasterio.shutil
from PIL import Image, ImageCms

from nltile.errors import InputError
from nltile.images import limits
from nltile.images.image import Wishes
from nltile.images.jpeg2000 import reader, regions
from nltile.images.jpeg2000.boxes import SIGNATURE
from nltile.images.opening import Source
from nltile.tiling.box import Box
from tests.helpers import as_bytes, assert_refused, cli, colour

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

RGB = as_bytes(colour(70, 90)).transpose(2, 0, 1)
LARGER = as_bytes(colour(301, 523)).transpose(2, 0, 1)
GROUND = rasterio.Affine(10, 0, 5e5, 0, -10, 4e6)
INSTALL = 'pip install "nltile[formats]"'


@pytest.fixture(autouse=True)
def all_is_large(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(reader, "SMALL", 0)
    monkeypatch.setattr(regions, "LEAST_BLOCK", 64)


def remove_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "nltile.images.vendors.gdal", None)


def shrink_memory(monkeypatch, size):
    for module in (reader, limits):
        monkeypatch.setattr(module, "memory", lambda: size)


def write(name, bands, tile=32, **options):
    count, height, width = bands.shape
    options = {"reversible": True, "quality": 100, "blockxsize": tile, "blockysize": tile} | options
    with rasterio.open(name, "w", "JP2OpenJPEG", width, height, count, dtype=bands.dtype, **options) as file:
        file.write(bands)
    return name


def box(kind, content):
    return struct.pack(">I4s", 8 + len(content), kind) + content


def space(number):
    return box(b"colr", struct.pack(">3BI", 1, 0, 0, number))


def boxed(bands, *boxes, bits=None):
    """A JP2 file with these boxes in its header."""
    pixels = np.ascontiguousarray(bands.transpose(1, 2, 0))
    stream = imagecodecs.jpeg2k_encode(pixels, codecformat="j2k", planar=False, bitspersample=bits, mct=False)
    size = box(b"ihdr", struct.pack(">2IH4B", *pixels.shape, stream[42], 7, 0, 0))
    Path("a.jp2").write_bytes(SIGNATURE + box(b"jp2h", size + b"".join(boxes)) + box(b"jp2c", stream))
    return "a.jp2"


def pixels_of(image):
    """Read in four parts at once."""
    height, width = image.header.box.plane_shape
    parts = [Box.plane(t, x, b, r) for t, b in ((0, 7), (7, height)) for x, r in ((0, 13), (13, width))]
    with ThreadPoolExecutor(4) as pool:
        a, b, c, d = pool.map(image.plane, parts)
    return np.block([[a, b], [c, d]])


def both_ways(name, **options):
    """The header and the pixels, which must not depend on the extra."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(regions, "LARGE_TILE", 64 * 64 * 8)
        by_region = Source(name, **options).open()
        remove_extra(patch)
        whole = Source(name, **options).open()
    assert isinstance(whole.array, np.ndarray) and not whole.found.random_access
    assert by_region.header == whole.header and not isinstance(by_region.array, np.ndarray)
    np.testing.assert_array_equal(pixels_of(by_region), pixels_of(whole), strict=True)
    return whole.header, pixels_of(whole)


def wide(bands):
    """Of one tile, and over the size at which such a file is read by region."""
    return np.tile(bands, (1, 2, 3))


@pytest.mark.parametrize("name", ["a.jp2", "a.j2k"])
@pytest.mark.parametrize(
    ("dtype", "bits", "count"),
    [
        ("uint8", 8, 3),
        ("uint8", 1, 1),
        ("uint8", 4, 1),
        ("uint16", 12, 3),
        ("uint16", 16, 7),
        ("int16", 16, 1),
    ],
)
def test_depths_and_bands(name, dtype, bits, count):
    low = -(2 ** (bits - 1)) * (dtype == "int16")
    bands = np.random.default_rng(0).integers(low, low + 2**bits, (count, 70, 90), dtype)
    header, pixels = both_ways(write(name, bands, **({"nbits": bits} if bits % 8 else {})))
    np.testing.assert_array_equal(pixels, bands * (255 // (2**bits - 1) or 1), strict=True)
    assert not header.alpha and Source(name).open().found.random_access


def test_signed_bytes_which_gdal_would_clip():
    bands = wide(RGB).view(np.int8)
    assert np.array_equal(both_ways(boxed(bands, space(16)))[1], bands)


@pytest.mark.parametrize("order", ["LRCP", "RPCL"])
def test_lossy_with_layers_and_tile_parts(order):
    options = {"quality": "5,30", "reversible": False, "tileparts": "RESOLUTIONS", "tlm": True, "plt": True}
    write("a.jp2", LARGER, 128, progression=order, **options)
    with rasterio.open("a.jp2") as file:
        assert np.array_equal(both_ways("a.jp2")[1], file.read())
    assert Source("a.jp2").open().found.lossy and not Source(write("b.jp2", RGB)).open().found.lossy


def test_an_encoder_that_claims_one_tile_part_too_few(tmp_path):
    data = bytearray(
        (tmp_path / write("a.j2k", RGB, 64, tileparts="RESOLUTIONS", resolutions=3)).read_bytes()
    )
    at = 0
    while (at := data.find(b"\xff\x90\0\x0a", at + 1)) > 0:
        data[at + 11] -= 1
    (tmp_path / "a.j2k").write_bytes(data)
    assert np.array_equal(pixels_of(Source("a.j2k").open()), RGB)


def test_an_image_that_begins_inside_its_first_tile():
    Image.fromarray(RGB.transpose(1, 2, 0)).save(
        "a.jp2", tile_size=(32, 32), offset=(13, 7), tile_offset=(2, 3)
    )
    assert np.array_equal(both_ways("a.jp2")[1].transpose(1, 2, 0), Image.open("a.jp2"))


def test_subsampled_chroma():
    Image.fromarray(RGB.transpose(1, 2, 0)).save("a.png")
    rasterio.shutil.copy("a.png", "a.jp2", "JP2OpenJPEG", ycbcr420="YES", blockxsize=32, blockysize=32)
    assert Source("a.jp2").open().found.levels == 1 and b"\7\2\2" in Path("a.jp2").read_bytes()
    header, pixels = both_ways("a.jp2")
    with rasterio.open("a.jp2") as file:
        assert header.rgb and abs(pixels - file.read().astype(int)).max() <= 1  # they round differently


@pytest.mark.parametrize("bits", [8, 12])
def test_sycc(bits, tmp_path):
    bands = wide(RGB) if bits == 8 else wide(RGB) * np.uint16(16)
    header, pixels = both_ways(boxed(bands, space(18), bits=bits))
    expected = imagecodecs.jpeg2k_decode((tmp_path / "a.jp2").read_bytes())
    assert header.rgb and np.array_equal(pixels.transpose(1, 2, 0), expected) and (pixels != bands).any()


def test_palette():
    palette = np.random.default_rng(0).integers(0, 256, (16, 3), np.uint8)
    table = box(b"pclr", struct.pack(">H4B", 16, 3, 7, 7, 7) + palette.tobytes())
    uses = box(b"cmap", b"".join(struct.pack(">HBB", 0, 1, n) for n in range(3)))
    indices = wide(RGB[:1]) >> 4
    header, pixels = both_ways(boxed(indices, space(16), table, uses, bits=4))
    assert header.rgb and np.array_equal(pixels, palette.T[:, indices[0]])
    assert_refused(cli("info", "a.jp2", "--level", 1), "no level 1")


def test_channels_are_put_in_order():
    bands = wide(np.concatenate([RGB, 255 - RGB[:1]]))
    roles = box(b"cdef", struct.pack(">13H", 4, 0, 1, 0, 1, 0, 3, 2, 0, 2, 3, 0, 1))
    header, pixels = both_ways(boxed(bands, space(16), roles))
    assert header.rgb and header.alpha and np.array_equal(pixels, bands[::-1])


def test_a_fourth_band_is_alpha_or_ink_only_if_the_file_says_so():
    bands = wide(np.concatenate([RGB, 255 - RGB[:1]]))
    header, _ = both_ways(boxed(bands, space(16)))
    assert header.rgb and not header.alpha
    header, pixels = both_ways(boxed(bands, space(12)), wishes=Wishes(keep_inks=True))
    assert header.cmyk and not header.alpha and np.array_equal(pixels, bands)
    assert "number 14" in Source(boxed(RGB, space(14))).open().found.warnings[0]


def test_alpha_of_one_bit(monkeypatch):
    bands = np.concatenate([RGB, (RGB[:1] > 99) * np.uint8(255)])
    image = Source(write("a.jp2", bands, alpha=True, **{"1bit_alpha": True})).open()
    assert image.header.alpha and np.array_equal(pixels_of(image), bands)
    remove_extra(monkeypatch)
    assert_refused(cli("info", "a.jp2"), INSTALL)


def test_the_profile_is_kept_and_not_applied():
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    resolution = box(b"res ", box(b"resc", struct.pack(">4H2b", 1, 1, 2, 1, 4, 4)))
    header, pixels = both_ways(boxed(wide(RGB), box(b"colr", b"\2\0\0" + profile), resolution))
    assert header.rgb and base64.b64decode(header.icc) == profile and np.array_equal(pixels, wide(RGB))
    assert header.scale == pytest.approx({"y": 100, "x": 50})
    assert Source("a.jp2", level=1).open().header.scale == pytest.approx({"y": 200, "x": 100})


@pytest.mark.parametrize("tile", [128, 200])
def test_levels_are_gdals(tile):
    write("a.jp2", LARGER[:2], tile, resolutions=5, crs="EPSG:32618", transform=GROUND)
    with rasterio.open("a.jp2") as file:
        assert Source("a.jp2").open().found.levels == 1 + len(file.overviews(1)) == 4
    for number in (1, 2, 3):
        assert cli("convert", "a.jp2", f"{number}.tif", "--level", number).code == 0
        with (
            rasterio.open("a.jp2", overview_level=number - 1) as right,
            rasterio.open(f"{number}.tif") as got,
        ):
            assert np.array_equal(got.read(), right.read()) and got.transform.almost_equals(right.transform)


def test_levels_of_one_tile():
    boxed(LARGER[:1], space(17))
    picture = Image.open("a.jp2")
    picture.reduce = 1
    picture.load()
    assert np.array_equal(pixels_of(Source("a.jp2", level=1).open())[0], picture)


def test_one_large_tile_is_decoded_in_blocks(monkeypatch):
    monkeypatch.setattr(regions, "LARGE_TILE", 0)
    bands = np.tile(RGB[:1], (1, 1, 50))
    image = Source(str(Path(boxed(bands, space(17))).rename("<a> & b.jp2").absolute())).open()
    assert not image.found.random_access and np.array_equal(pixels_of(image), bands)


@pytest.mark.parametrize("without", ["geojp2", "gmljp2"])
def test_georeferencing(without, monkeypatch):
    write("a.jp2", RGB, crs="EPSG:32618", transform=GROUND, **{without: False})
    assert cli("convert", "a.jp2", "out.tif").code == 0
    with rasterio.open("out.tif") as file:
        assert (file.crs, file.transform) == ("EPSG:32618", GROUND) and np.array_equal(file.read(), RGB)
    remove_extra(monkeypatch)
    ran = cli("convert", "a.jp2", "lost.tif")
    assert ran.code == 0 and "georeferencing is lost" in ran.err and "nltile[formats]" in ran.err


def test_too_large_to_decode_whole(monkeypatch):
    write("a.jp2", LARGER, 64, resolutions=2)
    shrink_memory(monkeypatch, 1 << 20)
    assert np.array_equal(pixels_of(Source("a.jp2").open()), LARGER)
    assert_refused(cli("info", write("b.jp2", LARGER, 1024)), "b.jp2", "cannot be read in pieces")
    remove_extra(monkeypatch)
    assert_refused(cli("info", "a.jp2"), "a.jp2", INSTALL)
    assert_refused(cli("info", "a.jp2", "--level", 1), "a.jp2", INSTALL)


def test_behind_a_url(web, monkeypatch, tmp_path):
    write("a.jp2", LARGER, 128)
    assert np.array_equal(Source(f"{web.url}/a.jp2").open().array.transpose(2, 0, 1), LARGER)
    shrink_memory(monkeypatch, 1 << 21)
    web.reset()
    image = Source(f"{web.url}/a.jp2").open()
    assert np.array_equal(image.plane(Box.plane(130, 130, 150, 150)), LARGER[:, 130:150, 130:150])
    assert web.sent["/a.jp2"] < (tmp_path / "a.jp2").stat().st_size / 2


@pytest.mark.parametrize("extra", [True, False])
@pytest.mark.parametrize("name", ["a.jp2", "a.j2k"])
def test_truncated_files_are_refused_on_opening(name, extra, tmp_path, monkeypatch):
    data = (tmp_path / write(name, RGB, 64, tileparts="RESOLUTIONS", resolutions=2)).read_bytes()
    if not extra:
        remove_extra(monkeypatch)
    for length in (20, 60, 100, len(data) // 2, data.rindex(b"\xff\x90\0\x0a"), len(data) - 5):
        (tmp_path / name).write_bytes(data[:length])
        with pytest.raises(InputError, match=f"{name}: the file is truncated"):
            Source(name).open()


def test_gdal_leaves_no_trace(tmp_path, capfd):
    data = (tmp_path / write("a.jp2", RGB, crs="EPSG:32618", transform=GROUND)).read_bytes()
    at = data.rindex(b"\xff\x90\0\x0a") + 12
    (tmp_path / "b.jp2").write_bytes(data[:at] + b"\xff" * 20 + data[at + 20 :])
    environment, names = dict(os.environ), set(tmp_path.iterdir())
    with rasterio.Env(GDAL_NUM_THREADS="3"), warnings.catch_warnings():
        warnings.simplefilter("error")
        pixels_of(Source("a.jp2").open())
        with pytest.raises(InputError, match=r"Cannot read b\.jp2 at (?!.*vsimem)"):
            pixels_of(Source("b.jp2").open())
        assert rasterio.env.get_gdal_config("GDAL_NUM_THREADS") == 3
        with pytest.raises(rasterio.errors.NotGeoreferencedWarning):
            rasterio.open(io.BytesIO(imagecodecs.png_encode(RGB[0].copy())))
    assert (environment, names) == (dict(os.environ), set(tmp_path.iterdir())) and not capfd.readouterr().err
