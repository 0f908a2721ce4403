"""Files are read as other programs show them."""

import itertools
import struct
import subprocess
import sys
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image, ImageOps, PngImagePlugin

import nltile
from nltile.images import png_reader
from nltile.images.opening import Source
from nltile.tiling.box import Box
from tests.helpers import as_bytes, assert_refused, cli, colour, convert, grey, level, on, psnr, save_zarr

RGB, GREY = as_bytes(colour(70, 90)), as_bytes(grey(70, 90))
STACK = np.random.default_rng(0).integers(0, 4000, (2, 3, 4, 30, 40), np.uint16)


def shown(path, **options):
    """As (y, x, channel), read in two parts."""
    image = Source(str(path), **options).open()
    height, width = image.header.box.plane_shape
    parts = [image.plane(Box.plane(0, left, height, right)) for left, right in ((0, 13), (13, width))]
    return np.concatenate(parts, axis=2).transpose(1, 2, 0)


def pillow(path, mode):
    return np.atleast_3d(ImageOps.exif_transpose(Image.open(path)).convert(mode))


@pytest.mark.parametrize("dtype", ["uint8", "int8", "uint16", "int16", "uint32", "int32", "float32"])
def test_tiff_layouts(dtype, tmp_path):
    data = (RGB.astype(float) * (1 if dtype[-1] == "8" else 100) - 128 * dtype.startswith("i")).astype(dtype)
    layouts = (
        {},
        {"rowsperstrip": 8, "compression": "lzw", "predictor": True},
        {"tile": (32, 48), "compression": "zstd", "bigtiff": True},
    )
    for layout, order, planar in itertools.product(layouts, "<>", (False, True)):
        stored = np.moveaxis(data, 2, 0) if planar else data
        tifffile.imwrite(
            tmp_path / "a.tif",
            stored,
            byteorder=order,
            photometric="rgb",
            planarconfig="separate" if planar else "contig",
            **layout,
        )
        np.testing.assert_array_equal(shown(tmp_path / "a.tif"), data, strict=True)


@pytest.mark.parametrize(
    ("mode", "name", "options"),
    [
        ("P", "a.tif", {"compression": "packbits"}),
        ("1", "a.tif", {"compression": "group4"}),
        ("CMYK", "a.tif", {}),
        ("YCbCr", "a.tif", {}),
        ("YCbCr", "a.tif", {"compression": "jpeg"}),
        ("RGB", "a.jpg", {"progressive": True}),
        ("CMYK", "a.jpg", {}),
        ("RGB", "a.jp2", {}),
        ("RGB", "a.j2k", {}),
        ("P", "a.png", {}),
        ("1", "a.png", {}),
    ],
)
def test_files_look_as_they_do_in_pillow(mode, name, options, tmp_path):
    picture, path = Image.fromarray(RGB).convert(mode), tmp_path / name
    picture.save(path, **options)
    expected = (
        picture.convert("RGB")
        if mode == "YCbCr" and not options
        else pillow(path, "L" if mode == "1" else "RGB")
    )
    np.testing.assert_allclose(shown(path), expected, atol=1)


def test_few_bits_and_min_is_white(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", GREY >> 4, bitspersample=4, photometric="miniswhite")
    assert np.array_equal(shown(tmp_path / "a.tif")[..., 0], 255 - 17 * (GREY >> 4))
    tifffile.imwrite(tmp_path / "b.tif", GREY * np.uint16(16), bitspersample=12)
    assert np.array_equal(shown(tmp_path / "b.tif")[..., 0], GREY * np.uint16(16))


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("name", ["a.tif", "a.jpg", "a.png"])
def test_orientation(orientation, name, tmp_path):
    exif, path = Image.Exif(), tmp_path / name
    exif[274] = orientation
    Image.fromarray(RGB).save(path, exif=exif)
    assert np.array_equal(
        level(convert(path, tmp_path / "out.zarr", tile=32)).transpose(1, 2, 0), pillow(path, "RGB")
    )


def test_a_mask_is_turned_upright_too(tmp_path):
    holes = np.zeros(GREY.shape, np.uint8)
    holes[5:9, 60:70] = 1
    for name, data in (("a.tif", GREY * (1 - holes)), ("mask.tif", holes)):
        tifffile.imwrite(tmp_path / name, data, extratags=[(274, "H", 1, 6)])
    assert psnr(nltile.inpaint(tmp_path / "a.tif", tmp_path / "mask.tif"), np.rot90(GREY, -1)) > 45


@pytest.mark.parametrize("kind", ["RGBA", "LA", "P", "1", "16", "clear"])
def test_png_is_streamed_in_bands(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(png_reader, "BAND_BYTES", 1000)
    path = tmp_path / "a.png"
    if kind == "16":
        path.write_bytes(imagecodecs.png_encode(RGB * np.uint16(251)))
    else:
        Image.fromarray(RGB).convert(kind.replace("clear", "P")).save(
            path, **({"transparency": 0} if kind == "clear" else {})
        )
    np.testing.assert_array_equal(
        shown(path), np.atleast_3d(imagecodecs.png_decode(path.read_bytes())), strict=True
    )


def test_files_are_known_by_content_under_any_name(tmp_path, client):
    folder = tmp_path / "mes numérisations"
    folder.mkdir()
    Image.fromarray(RGB).save(folder / "SCAN.TIF", "PNG")
    np.save(folder / "a b.npy", RGB)
    assert cli("convert", folder / "SCAN.TIF", f"{folder}/é 1.zarr/", *on(client)).code == 0
    assert cli("convert", f"{folder}/é 1.zarr/", folder / "OUT.TIFF", *on(client)).code == 0
    assert np.array_equal(tifffile.imread(folder / "OUT.TIFF"), RGB) and np.array_equal(
        shown(folder / "a b.npy"), RGB
    )


def test_series_and_levels(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        file.write(GREY)
        file.write(RGB, subifds=1, metadata={"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5})
        file.write(RGB[::2, ::2], subfiletype=1)
    assert np.array_equal(shown(tmp_path / "a.ome.tif", series=1, level=1), RGB[::2, ::2])
    assert cli("info", tmp_path / "a.ome.tif", "--series", 1, "--level", 1, "--json").json()["scale"] == {
        "y": 1,
        "x": 1,
    }
    assert_refused(cli("info", tmp_path / "a.ome.tif", "--series", 2), "no series 2")
    zarr.open_group(tmp_path / "b.zarr", attributes={"ome": {"version": "0.5", "bioformats2raw.layout": 3}})
    for number, data in enumerate((GREY, RGB)):
        convert(data, tmp_path / f"{number}.zarr").rename(tmp_path / "b.zarr" / str(number))
    assert np.array_equal(shown(tmp_path / "b.zarr", series=1), RGB)


def test_an_ambiguous_shape_asks_for_axes(tmp_path):
    save_zarr(tmp_path / "a.zarr", STACK[0, :, 0].repeat(3, axis=0))
    assert_refused(cli("info", tmp_path / "a.zarr"), "--axes")
    assert cli("info", tmp_path / "a.zarr", "--axes", "ZYX", "--json").json()["axes"] == "zyx"


def test_absent_chunks_are_counted(tmp_path):
    (save_zarr(tmp_path / "a.zarr", GREY) / "c/1/0").unlink()
    with pytest.warns(UserWarning, match="1 of 4 chunks are absent"):
        nltile.denoise(tmp_path / "a.zarr")


@pytest.mark.parametrize("name", ["a.tif", "stack.tif", "a.png", "a.jpg", "a.jp2", "a.npy", "a.zarr"])
def test_truncated_files_are_refused_by_name(name, tmp_path):
    path = damaged = tmp_path / name
    if name == "a.zarr":
        damaged = save_zarr(path, RGB) / "c/0/0/0"
    elif name == "stack.tif":
        Image.fromarray(GREY).save(path, save_all=True, append_images=[Image.fromarray(GREY)] * 4)
    else:
        np.save(path, RGB) if name == "a.npy" else Image.fromarray(RGB).save(path)
    damaged.write_bytes(damaged.read_bytes()[: damaged.stat().st_size * 2 // 3])
    assert_refused(cli("denoise", path, tmp_path / "out.zarr"), name)
    assert not list(tmp_path.glob("out*"))


def test_absurd_sizes_are_refused_from_the_header(tmp_path):
    Image.fromarray(GREY).save(tmp_path / "a.png")
    data = Path(tmp_path / "a.png").read_bytes()
    header = b"IHDR" + struct.pack(">II", 10**9, 10**9) + data[24:29]
    (tmp_path / "a.png").write_bytes(data[:12] + header + struct.pack(">I", zlib.crc32(header)) + data[33:])
    assert_refused(cli("info", tmp_path / "a.png"), "a.png", "header claims")
    for layout, words in (
        ({"tile": (32, 32)}, "header claims"),
        ({"compression": "zlib"}, "cannot be read in pieces"),
    ):
        tifffile.imwrite(tmp_path / "a.tif", GREY, metadata=None, **layout)
        with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as file:
            for tag in {"ImageWidth", "ImageLength", "RowsPerStrip"} & {
                tag.name for tag in file.pages[0].tags
            }:
                file.pages[0].tags[tag].overwrite(10**7, dtype=4)
        assert_refused(cli("info", tmp_path / "a.tif"), "a.tif", words)
    zarr.create_array(tmp_path / "a.zarr", shape=(10**12, 10**12), chunks=(100, 100), dtype="uint8")
    assert_refused(cli("info", tmp_path / "a.zarr"), "a.zarr", "limit")


def test_libpng_has_nothing_to_complain_of(tmp_path, caplog, capfd):
    Image.fromarray(GREY).save(tmp_path / "in.png")
    shown(tmp_path / "in.png")
    assert not caplog.text and not capfd.readouterr().err


@pytest.mark.parametrize(
    ("name", "mode"),
    [("a.bmp", "RGB"), ("a.bmp", "P"), ("a.bmp", "1"), ("a.webp", "RGBA"), ("a.ppm", "RGB"), ("a.pbm", "1")],
)
def test_plain_formats(name, mode, tmp_path):
    Image.fromarray(np.dstack([RGB, GREY | 1])).convert("RGB" if mode == "P" else mode).convert(mode).save(
        tmp_path / name, lossless=True
    )
    assert np.array_equal(
        shown(tmp_path / name), pillow(tmp_path / name, {"P": "RGB", "1": "L"}.get(mode, mode))
    )


@pytest.mark.parametrize("kind", [2, 3, 5, 6])
@pytest.mark.parametrize("highest", [4095, 65535])
def test_deep_pnm_keeps_its_values(kind, highest, tmp_path):
    data = (RGB if kind % 3 == 0 else GREY[..., None]) * np.uint16(highest // 255)
    body = data.astype(">u2").tobytes() if kind > 3 else " ".join(map(str, data.flat)).encode()
    (tmp_path / "a.pnm").write_bytes(b"P%d\n# dcraw\n90 70\n%d\n%s" % (kind, highest, body))
    np.testing.assert_array_equal(shown(tmp_path / "a.pnm"), data, strict=True)


def test_further_frames_are_mentioned(tmp_path):
    for name in ("a.webp", "a.png"):
        frames = {"save_all": True, "append_images": [Image.fromarray(RGB[::-1])], "lossless": True}
        Image.fromarray(RGB).save(tmp_path / name, **frames)
        assert " 2 " in cli("convert", tmp_path / name, tmp_path / f"{name}.zarr").err.splitlines()[0]
    assert np.array_equal(shown(tmp_path / "a.webp", series=1)[..., :3], RGB[::-1])


@pytest.mark.parametrize("name", ["a.jpg", "a.webp", "a.png", "a.tif"])
@pytest.mark.parametrize("xmp", [b'<a tiff:Orientation="6"/>', b"<tiff:Orientation>6</tiff:Orientation>"])
def test_orientation_in_xmp(name, xmp, tmp_path):
    text = PngImagePlugin.PngInfo()
    text.add_itxt("XML:com.adobe.xmp", xmp.decode())
    Image.fromarray(RGB).save(tmp_path / name, xmp=xmp, pnginfo=text, tiffinfo={700: xmp}, quality=95)
    assert psnr(shown(tmp_path / name), np.rot90(RGB, -1)) > 30


def test_gamma_and_primaries_are_kept(tmp_path):
    chunks = PngImagePlugin.PngInfo()
    chunks.add(b"gAMA", (100_000).to_bytes(4))
    chunks.add(b"cHRM", struct.pack(">8I", *range(10_000, 90_000, 10_000)))
    Image.fromarray(RGB).save(tmp_path / "a.png", pnginfo=chunks)
    middle = convert(tmp_path / "a.png", tmp_path / "b.zarr")
    assert Image.open(convert(middle, tmp_path / "c.png")).info == Image.open(tmp_path / "a.png").info
    assert "d.tif cannot hold its gamma" in cli("convert", middle, tmp_path / "d.tif").err


@pytest.mark.parametrize("start", [b"ZISRAWFILE", b"\x89HDF\r\n\x1a\n", b"SIMPLE  =", b"FUJIFILMCCD-RAW"])
def test_without_the_extra_the_message_gives_the_command(start, tmp_path, without_the_extra):
    (tmp_path / "scan").write_bytes(start + bytes(2000))
    assert_refused(cli("info", tmp_path / "scan"), 'pip install "nltile[formats]"')


@pytest.mark.lengthy
def test_a_png_job_loads_no_other_formats_library(tmp_path):
    Image.fromarray(GREY).save(tmp_path / "a.png")
    code = (
        "import sys; from nltile.cli.main import run; run(['convert', 'a.png', 'b.png']); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).split()
    assert "nltile.images.png_writer" in loaded
    assert not {"tifffile", "rasterio", "h5py", "nltile.images.vendors"} & set(loaded)
