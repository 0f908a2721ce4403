"""Slides are drawn here in each vendor's layout, and read by OpenSlide itself."""

import base64
import itertools
import struct

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

from nltile.errors import InputError
from nltile.images.vendors import slide
from nltile.tiling.box import Box
from tests.helpers import assert_refused, cli, level
from tests.images.reading import (
    opened,
    picture,
)

PIXELS = np.random.default_rng(0).integers(0, 256, (96, 128, 3), np.uint8)
SIDE = 32  # of a stored tile
WHOLE_SLIDE = "1.2.840.10008.5.1.4.1.1.77.1.6"


def tiles(pixels):
    corners = itertools.product(*(range(0, size, SIDE) for size in pixels.shape[:2]))
    return [pixels[top : top + SIDE, left : left + SIDE] for top, left in corners]


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(slide, "BLOCK", 40)


def write_mirax(path, present, general=""):
    """Of the twelve tiles of `PIXELS`, those with the given numbers. Its background is RGB (1, 2, 3)."""
    folder = path.with_suffix("")
    folder.mkdir()
    path.write_bytes(imagecodecs.jpeg_encode(PIXELS))
    (folder / "Slidedat.ini").write_text(
        f"[GENERAL]\nSLIDE_VERSION=01.03\nSLIDE_ID=abc\nIMAGENUMBER_X=4\nIMAGENUMBER_Y=3\n{general}\n"
        "OBJECTIVE_MAGNIFICATION=20\n"
        "[HIERARCHICAL]\nHIER_COUNT=1\nNONHIER_COUNT=0\nINDEXFILE=Index.dat\n"
        "HIER_0_NAME=Slide zoom level\nHIER_0_COUNT=1\nHIER_0_VAL_0_SECTION=LEVEL\n"
        "[DATAFILE]\nFILE_COUNT=1\nFILE_0=Data0000.dat\n"
        "[LEVEL]\nIMAGE_CONCAT_FACTOR=0\nOVERLAP_X=0\nOVERLAP_Y=0\nIMAGE_FORMAT=PNG\n"
        f"MICROMETER_PER_PIXEL_X=0.25\nMICROMETER_PER_PIXEL_Y=0.5\nIMAGE_FILL_COLOR_BGR={0x030201}\n"
        f"DIGITIZER_WIDTH={SIDE}\nDIGITIZER_HEIGHT={SIDE}\n"
    )
    data, entries = b"", b""
    for number in present:
        encoded = imagecodecs.png_encode(tiles(PIXELS)[number].copy())
        entries += struct.pack("<4i", number, len(data), len(encoded), 0)
        data += encoded
    (folder / "Data0000.dat").write_bytes(data)
    # The two roots, the list of levels, an empty page and the page of entries.
    pointers = struct.pack("<7i", 16, 0, 20, 0, 28, len(present), 0)
    (folder / "Index.dat").write_bytes(b"01.02abc" + pointers + entries)
    return path


def element(tag, kind, value):
    value = struct.pack({"US": "<H", "UL": "<I"}[kind], value) if isinstance(value, int) else value
    value = value.encode() if isinstance(value, str) else value
    value += (b"\0" if kind in ("UI", "OB") else b" ") * (len(value) % 2)
    if kind == "SQ":
        value = struct.pack("<HHI", 0xFFFE, 0xE000, len(value)) + value
    length = struct.pack("<xxI" if kind in ("OB", "SQ") else "<H", len(value))
    return struct.pack("<HH", tag >> 16, tag & 0xFFFF) + kind.encode() + length + value


def write_dicom(path, pixels, role="VOLUME", series="1.2.3", kind=WHOLE_SLIDE):
    height, width, _ = pixels.shape
    padded = np.pad(pixels, ((0, -height % SIDE), (0, -width % SIDE), (0, 0)))
    frames = tiles(padded) if role == "VOLUME" else [pixels]
    meta = element(0x00020002, "UI", kind) + element(0x00020010, "UI", "1.2.840.10008.1.2.1")
    spacing = element(0x00289110, "SQ", element(0x00280030, "DS", "0.0005\\0.0005"))
    elements = [
        (0x00080008, "CS", f"ORIGINAL\\PRIMARY\\{role}\\NONE"),
        (0x00080018, "UI", f"{series}.{width}"),
        (0x0020000E, "UI", series),
        (0x00209311, "CS", "TILED_FULL"),
        (0x00280002, "US", 3),
        (0x00280004, "CS", "RGB"),
        (0x00280006, "US", 0),
        (0x00280008, "IS", str(len(frames))),
        (0x00280010, "US", frames[0].shape[0]),
        (0x00280011, "US", frames[0].shape[1]),
        *((0x00280100 + n, "US", value) for n, value in enumerate((8, 8, 7, 0))),
        (0x00480006, "UL", width),
        (0x00480007, "UL", height),
        (0x00480105, "SQ", element(0x00282000, "OB", f"profile of {role:7}")),
        (0x52009229, "SQ", spacing),
        (0x7FE00010, "OB", b"".join(frame.tobytes() for frame in frames)),
    ]
    start = bytes(128) + b"DICM" + element(0x00020000, "UL", len(meta)) + meta
    path.write_bytes(start + b"".join(itertools.starmap(element, elements)))
    return path


def write_leica(path, levels):
    """A scan 64 pixels from the left of the glass and 32 from its top, at 500 nm to the pixel."""
    sizes = "".join(
        f'<dimension sizeX="{pixels.shape[1]}" sizeY="{pixels.shape[0]}" r="{n}" ifd="{n}"/>'
        for n, pixels in enumerate(levels)
    )
    height, width = (500 * size for size in levels[0].shape[:2])
    description = (
        '<scn xmlns="http://www.leica-microsystems.com/scn/2010/10/01">'
        f'<collection sizeX="200000" sizeY="100000"><image><pixels>{sizes}</pixels>'
        f'<view sizeX="{width}" sizeY="{height}" offsetX="32000" offsetY="16000"/><scanSettings>'
        "<illuminationSettings><illuminationSource>brightfield</illuminationSource></illuminationSettings>"
        "<objectiveSettings><objective>20</objective></objectiveSettings>"
        "</scanSettings></image></collection></scn>"
    )
    with tifffile.TiffWriter(path, bigtiff=True) as file:
        for pixels in levels:
            file.write(pixels, tile=(SIDE, SIDE), description=description, metadata=None)
    return path


def test_mirax_is_cropped_to_what_was_scanned_and_filled_with_its_background(tmp_path):
    image = opened(write_mirax(tmp_path / "a.mrxs", [5, 6, 7, 9, 11]))
    expected = PIXELS[32:, 32:].copy()
    expected[32:, 32:64] = 1, 2, 3
    np.testing.assert_array_equal(picture(image), expected, strict=True)
    assert image.header.rgb and not image.found.warnings
    assert (image.header.scale, image.header.origin) == ({"y": 0.5, "x": 0.25}, {"y": 16, "x": 8})
    names = "a.mrxs", "a/Data0000.dat", "a/Index.dat", "a/Slidedat.ini"
    assert image.found.files == tuple(str(tmp_path / name) for name in names)


def test_mirax_through_the_command(tmp_path):
    path = write_mirax(tmp_path / "a.mrxs", range(12), "SLIDE_TYPE=SLIDE_TYPE_FLUORESCENCE")
    ran = cli("convert", path, tmp_path / "out.zarr")
    assert ran.code == 0 and "fluorescence" in ran.err
    assert np.array_equal(level(tmp_path / "out.zarr").transpose(1, 2, 0), PIXELS)
    (tmp_path / "a").rename(tmp_path / "b")
    assert_refused(cli("info", path), "needs the folder")


def test_a_damaged_tile_fails_no_other(tmp_path):
    image = opened(write_mirax(tmp_path / "a.mrxs", range(12)))
    data = tmp_path / "a/Data0000.dat"
    data.write_bytes(data.read_bytes()[:-2000] + bytes(2000))
    with pytest.raises(InputError, match=r"Cannot read .* at 80:96,100:128"):
        image.read(Box.plane(80, 100, 96, 128))
    assert np.array_equal(image.plane(Box.plane(0, 0, 30, 30)).transpose(1, 2, 0), PIXELS[:30, :30])


def test_a_dicom_slide_is_all_files_of_its_series(tmp_path):
    half, label = PIXELS[::2, ::2], PIXELS[:10, :20]
    own = [
        write_dicom(tmp_path / "a", half),
        write_dicom(tmp_path / "b", PIXELS),
        write_dicom(tmp_path / "c", label, "LABEL"),
    ]
    write_dicom(tmp_path / "another", PIXELS[::-1], series="4.5.6")
    image = opened(own[0])
    assert np.array_equal(picture(image), PIXELS) and image.found.files == tuple(map(str, own))
    assert image.found.series == ("slide 96×128×3", "label 10×20×3") and image.found.levels == 2
    assert base64.b64decode(image.header.icc) == b"profile of VOLUME "
    lower, beside = opened(own[0], level=1), opened(own[0], series=1)
    assert np.array_equal(picture(lower), half) and lower.header.scale == {"y": 1, "x": 1}
    assert np.array_equal(picture(beside), label) and not beside.header.scale and beside.found.chosen == 1
    assert base64.b64decode(beside.header.icc) == b"profile of LABEL  "
    assert_refused(cli("info", own[0], "--level", 2), "no level 2")
    assert_refused(cli("info", own[0], "--series", 2), "no series 2")


def test_an_interpolated_level_is_the_same_in_any_tiles(tmp_path):
    write_dicom(tmp_path / "a", PIXELS)
    image = opened(write_dicom(tmp_path / "b", PIXELS[:57, :76]), level=1)
    assert np.array_equal(picture(image, 7), picture(image, 1000))
    assert np.array_equal(picture(image)[:40, :40], PIXELS[:40, :40])
    assert "interpolated" in image.found.warnings[0]


def test_other_dicom_files_are_refused(tmp_path):
    path = write_dicom(tmp_path / "ct.dcm", PIXELS, kind="1.2.840.10008.5.1.4.1.1.2")
    assert_refused(cli("info", path), "ct.dcm", "not a whole slide")
    path.write_bytes(write_dicom(path, PIXELS).read_bytes()[:20_000])
    assert_refused(cli("convert", path, tmp_path / "out.zarr"), "ct.dcm")


def test_leica_is_cropped_on_every_level(tmp_path):
    levels = [PIXELS, PIXELS[::4, ::4]]
    path = write_leica(tmp_path / "a.scn", levels)
    for number, pixels in enumerate(levels):
        assert np.array_equal(picture(opened(path, format="slide", level=number)), pixels)


def test_hamamatsu_is_joined_from_its_jpeg_files(tmp_path):
    parts = {"left.jpg": PIXELS[:, :64], "right.jpg": PIXELS[:, 64:], "map.jpg": PIXELS[::8, ::8]}
    for name, pixels in parts.items():
        Image.fromarray(pixels).save(tmp_path / name, subsampling=0, restart_marker_rows=1)
    (tmp_path / "a.vms").write_text(
        "[Virtual Microscope Specimen]\nNoLayers=1\nNoJpegColumns=2\nNoJpegRows=1\n"
        "ImageFile=left.jpg\nImageFile(1,0)=right.jpg\nMapFile=map.jpg\n"
    )
    image = opened(tmp_path / "a.vms")
    expected = np.hstack([Image.open(tmp_path / name) for name in ("left.jpg", "right.jpg")])
    np.testing.assert_allclose(picture(image), expected, atol=1)
    assert set(image.found.files) == {str(path) for path in tmp_path.iterdir()} and not image.header.scale


def test_a_tiff_that_is_no_slide_is_left_to_another_reader(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", PIXELS)
    with pytest.raises(InputError, match="not a slide"):
        slide.find(str(tmp_path / "a.tif"), None, 0)
