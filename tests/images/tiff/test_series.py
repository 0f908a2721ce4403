"""All of a TIFF's image is read, and not a picture of it."""

import numpy as np
import pytest
import rasterio
import tifffile
from PIL import Image

import nltile
from tests.helpers import assert_refused, cli
from tests.images.reading import assert_reads, opened

pytestmark = pytest.mark.usefixtures("in_tmp", "in_threads")
STACK = np.random.default_rng(0).integers(0, 256, (6, 40, 48), np.uint8)
RGB = np.random.default_rng(1).integers(0, 256, (64, 96, 3), np.uint8)


def said(*arguments):
    ran = cli("convert", *arguments, "out.zarr", "--overwrite")
    assert ran.code == 0, ran
    return ran.err


@pytest.mark.parametrize(
    "options",
    [
        lambda n: {},
        lambda n: {"metadata": {"exposure": n}},
        lambda n: {"metadata": None, "compression": ["zlib", None, "lzw"][n % 3], "rowsperstrip": 8 + n},
        lambda n: {"description": "ImageJ=1.54f\n", "metadata": None, "compression": "zlib"},
    ],
)
def test_slices_that_were_appended(options):
    for n, plane in enumerate(STACK):
        tifffile.imwrite("a.tif", plane, append="force", **options(n))
    assert_reads("a.tif", STACK, "zyx")


def test_one_appended_slice_can_still_be_taken():
    for plane in STACK:
        tifffile.imwrite("a.tif", plane, append=True)
    assert "6 images of one size are read as one stack" in said("a.tif")
    assert_reads("a.tif", STACK[0], "yx", series=0)
    assert np.array_equal(nltile.denoise("a.tif", sigma=0, series=4), STACK[4])


def test_appended_runs_and_channels():
    for part in (STACK[:1], STACK[1:]):
        tifffile.imwrite("a.tif", part, append=True)
    assert_reads("a.tif", STACK, "zyx")
    for pair in STACK.reshape(3, 2, 40, 48):
        tifffile.imwrite("b.tif", pair, append=True, metadata={"axes": "CYX"})
    assert_reads("b.tif", STACK.reshape(3, 2, 40, 48).swapaxes(0, 1), "czyx")


def test_pages_that_an_ome_description_leaves_out():
    for name, described in (("a.tif", STACK[0]), ("b.tif", STACK[:2])):
        tifffile.imwrite(name, described, ome=True, metadata={"axes": "ZYX"[-described.ndim :]})
        for plane in STACK[described.size // STACK[0].size :]:
            tifffile.imwrite(name, plane, append="force", metadata=None)
    assert_reads("a.tif", STACK, "zyx")
    assert "only 2 of its 6 pages" in said("b.tif")


@pytest.mark.parametrize(
    ("small", "options", "is_main"),
    [
        (RGB[:12, :20], {"metadata": None}, False),
        (RGB[:30, :40], {"metadata": None, "subfiletype": 1}, False),
        (RGB[:30, :40], {"metadata": None}, True),
        (RGB[:12, :20], {"metadata": {"Name": "field 1"}}, True),
        (RGB[:12, :20], {"metadata": {"Name": "macro image"}}, False),
    ],
)
def test_the_main_image(small, options, is_main):
    with tifffile.TiffWriter("a.tif", ome=bool(options["metadata"])) as file:
        file.write(small, **options)
        file.write(RGB[..., 0], metadata=options["metadata"] and {"Name": "scan"})
    assert opened("a.tif").header.box.plane_shape == (small if is_main else RGB).shape[:2]
    assert f"holds 2 images, and series {int(not is_main)}" in said("a.tif")
    assert opened("a.tif", series=0).header.box.plane_shape == small.shape[:2]
    assert "holds 2 images" not in said("a.tif", "--series", 0)


@pytest.mark.parametrize(
    ("dtype", "nodata"), [("float32", -3.4028234663852886e38), ("int16", -9999), ("f4", np.nan)]
)
@pytest.mark.parametrize("layout", [{"tiled": True, "blockxsize": 16}, {}])
@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_sparse_segments_are_nodata(dtype, nodata, layout):
    options = {"dtype": np.dtype(dtype).name, "nodata": nodata, "blockysize": 16, "sparse_ok": True}
    with rasterio.open("a.tif", "w", "GTiff", 48, 40, 1, **options, **layout) as file:
        file.write(STACK[0, 16:], 1, window=((16, 40), (0, 48)))
    with rasterio.open("a.tif") as file:
        assert_reads("a.tif", file.read(1), "yx")


def philips(path):
    spacing = '<Attribute Name="DICOM_PIXEL_SPACING">"{}" "{}"</Attribute>'
    full, half = spacing.format(0.00025, 0.0003), spacing.format(0.0005, 0.0006)
    levels = "".join(
        f'<DataObject ObjectType="PixelDataRepresentation">{n}</DataObject>' for n in (full, half)
    )
    xml = (
        '<?xml version="1.0"?><DataObject ObjectType="DPUfsImport"><Attribute Name="PIM_DP_SCANNED_IMAGES">'
        '<Array><DataObject ObjectType="DPScannedImage"><Attribute Name="PIM_DP_IMAGE_TYPE">WSI</Attribute>'
        f'{full}<Attribute Name="PIIM_PIXEL_DATA_REPRESENTATION_SEQUENCE"><Array>{levels}'
        "</Array></Attribute></DataObject></Array></Attribute></DataObject>"
    )
    tiles = [RGB[y : y + 32, x : x + 32] for y in (0, 32) for x in (0, 32, 64)]
    common = {"tile": (32, 32), "compression": "zlib", "software": "Philips DP v1.0", "metadata": None}
    with tifffile.TiffWriter(path) as file:
        file.write(
            iter([*tiles[:5], None]),
            shape=RGB.shape,
            dtype="u1",
            description=xml,
            resolution=(72, 72),
            **common,
        )
        file.write(RGB[::2, ::2], subfiletype=1, **common)


@pytest.mark.parametrize("reader", ["slide", "tiff"])
def test_a_philips_slide(reader, request):
    philips("a.tiff")
    if reader == "tiff":
        request.getfixturevalue("without_the_extra")
    expected = RGB.copy()
    expected[32:, 64:] = 255
    image = assert_reads("a.tiff", expected.transpose(2, 0, 1), "cyx")
    assert image.found.format == reader and image.header.scale == pytest.approx({"y": 0.25, "x": 0.3})


def test_a_leica_slide_without_the_extra(without_the_extra):
    image = (
        '<image name="{0}"><pixels><dimension sizeX="{1}" sizeY="{2}" r="0" ifd="{0}"/></pixels>'
        '<view sizeX="48000" sizeY="32000"/></image>'
    )
    xml = f"<scn><collection>{image.format(0, 80, 60)}{image.format(1, 96, 64)}</collection></scn>"
    with tifffile.TiffWriter("a.scn") as file:
        file.write(RGB[:60, :80], tile=(32, 32), description=xml, metadata=None)
        file.write(RGB, tile=(32, 32), metadata=None)
    assert assert_reads("a.scn", RGB.transpose(2, 0, 1), "cyx").header.scale == {"y": 0.5, "x": 0.5}


def test_a_ventana_slide_says_what_it_loses(without_the_extra):
    xmp = b'<iScan Magnification="20" ScanRes="0.465"/>'
    with tifffile.TiffWriter("a.bif", bigtiff=True) as file:
        common = {"tile": (32, 32), "metadata": None, "software": "ScanOutputManager"}
        file.write(RGB[:32, :32], description="Label_Image", extratags=[(700, "B", len(xmp), xmp)], **common)
        file.write(RGB, description="level=0 mag=20 quality=90", **common)
    assert_reads("a.bif", RGB.transpose(2, 0, 1), "cyx")
    assert "not stitched" in (text := said("a.bif")) and "nltile[formats]" in text


def test_a_raw_file_is_not_taken_for_its_preview(without_the_extra):
    Image.fromarray(RGB).save("a.NEF", "TIFF")
    assert_refused(cli("info", "a.NEF"), 'pip install "nltile[formats]"')


def test_qptiff_channels():
    text = "<ImageDescription><Name>{}</Name>{}<Color>{}</Color></ImageDescription>"
    with tifffile.TiffWriter("a.qptiff") as file:
        for plane, words in zip(
            STACK,
            [("DAPI", "", "0,0,255"), ("Opal 570", "<Biomarker>CD8</Biomarker>", "255,128,0")],
            strict=False,
        ):
            file.write(plane, description=text.format(*words), software="PerkinElmer-QPI", metadata=None)
    header = assert_reads("a.qptiff", STACK[:2], "cyx").header
    assert (header.names, header.tints) == (["DAPI", "CD8"], ["0000FF", "FF8000"])
