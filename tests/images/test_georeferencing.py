"""GDAL finds each pixel of an output on the ground where it finds that pixel of the input."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import tifffile
from PIL import Image
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS
from rasterio.rpc import RPC
from rasterio.transform import AffineTransformer, GCPTransformer, RPCTransformer, xy

from nltile.images import appearance, geotiff
from nltile.images.found import VALID, Found
from nltile.images.opening import Source
from nltile.images.sidecars import with_sidecars
from nltile.tiling.box import Box
from tests.helpers import as_bytes, cli, grey

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

GREY = as_bytes(grey(48, 64))
GROUND = rasterio.Affine(2, 0, 5e5, 0, -2, 4e6)
TURNED = rasterio.Affine(2, 0.5, 6e5, 0.25, -3, 3e6)
UTM = CRS.from_epsg(32618)
TERMS = np.eye(20) + np.random.default_rng(0).normal(0, 0.01, (20, 20))
MODEL = RPC(100, 50, 45, 0.01, TERMS[0].tolist(), (-TERMS[2]).tolist(), 24, 25, 15, 0.01,
            (TERMS[0] + 0.1 * TERMS[5]).tolist(), TERMS[1].tolist(), 31, 33)  # fmt: skip
POINTS = [
    GroundControlPoint(y, x, *xy(TURNED, y, x, offset="ul")) for y, x in ((0, 0), (3, 60), (40, 5), (44, 61))
]
PLACEMENTS = {
    "north up": {"crs": UTM, "transform": GROUND},
    "turned": {"crs": UTM, "transform": TURNED},
    "points": {"crs": UTM, "gcps": POINTS},
    "polynomials": {"rpcs": MODEL},
}
SPOTS = np.array([[0.5, 10.5, 40.5], [0.5, 50.5, 20.5]])  # rows and columns, from the corner
TAB = """!table
!version 300
Definition Table
  File "a.tif"
  Type "RASTER"
  (100,900) (0,0) Label "1",
  (164,900) (64,0) Label "2",
  (100,852) (0,48) Label "3"
  CoordSys Earth Projection 8, 104, "m", -75, 0, 0.9996, 500000, 0
"""


@pytest.fixture(autouse=True)
def here(in_tmp, in_threads):
    pass


def write(name="a.tif", kind="Area", driver="GTiff", **options):
    with rasterio.open(name, "w", driver, 64, 48, 1, dtype="uint8", **options) as file:
        file.update_tags(AREA_OR_POINT=kind)
        file.write(GREY, 1)
    return name


def plain(name):
    Image.fromarray(GREY).save(name)
    return name


def world(name, place=GROUND):
    x, y = xy(place, 0, 0)
    Path(name).write_text("".join(f"{value}\n" for value in (place.a, place.d, place.b, place.e, x, y)))


def aux(name, content):
    Path(f"{name}.aux.xml").write_text(f"<PAMDataset>{content}</PAMDataset>")


def converted(name, *flags):
    ran = cli("convert", name, "out.tif", "--overwrite", *flags)
    assert ran.code == 0, ran
    return "out.tif"


def seen(name, *attributes):
    with rasterio.open(name) as file:
        return [getattr(file, attribute) for attribute in attributes]


def ground(name, spots):
    rpcs, (points, _), transform = seen(name, "rpcs", "gcps", "transform")
    with (
        RPCTransformer(rpcs, RPC_PIXEL_ERROR_THRESHOLD=1e-6, RPC_MAX_ITERATIONS=100)
        if rpcs
        else GCPTransformer(points)
        if points
        else AffineTransformer(transform)
    ) as transformer:
        places = np.array(transformer.xy(*map(list, spots), offset="ul"))
    assert np.isfinite(places).all()
    return places


def with_tags(tags, name="b.tif"):
    extra = [(int(code), geotiff.TYPES[code], len(value), value) for code, value in tags.items()]
    tifffile.imwrite(name, GREY, extratags=extra)
    return name


def warnings_of(name):
    return " ".join(Source(name).open().found.warnings)


@pytest.mark.parametrize("kind", ["Area", "Point"])
@pytest.mark.parametrize("placement", PLACEMENTS)
def test_pixels_stay_on_their_ground(placement, kind):
    right = pytest.approx(ground(write(kind=kind, **PLACEMENTS[placement]), SPOTS), abs=1e-6, rel=0)
    header = Source("a.tif").open().header
    assert geotiff.is_placed(header.geo) and ground(converted("a.tif"), SPOTS) == right
    for zoom in (3, 0.5):
        assert ground(with_tags(header.resampled(zoom).geo), SPOTS * zoom) == right
    assert ground(with_tags(geotiff.resampled(header.geo, 2, 3)), SPOTS * [[3], [2]]) == right
    assert ground(with_tags(header.cropped(Box.plane(5, 9, 40, 60)).geo), SPOTS - [[5], [9]]) == right
    numbers = np.arange(GREY.size).reshape(GREY.shape)
    for orientation in range(1, 9):
        shown = appearance.upright(numbers, orientation)
        spots = np.hstack([np.nonzero(shown == number) for number in numbers[*SPOTS.astype(int)]]) + 0.5
        assert ground(with_tags(geotiff.upright(header.geo, orientation, 48, 64)), spots) == right


def test_statistics_are_dropped_and_other_metadata_kept():
    with rasterio.open(write(), "r+") as file:
        file.update_tags(1, STATISTICS_MEAN="3", STATISTICS_MAXIMUM="9", WAVELENGTH="665")
    with tifffile.TiffFile("a.tif") as file:
        tags = geotiff.geo_tags(file.pages[0])
    with rasterio.open(with_tags(tags)) as file:
        assert file.tags(1) == {"WAVELENGTH": "665"} and not geotiff.is_placed(tags)


@pytest.mark.parametrize(
    ("name", "beside"),
    [
        ("a.tif", "a.tfw"),
        ("a.tif", "a.tifw"),
        ("A.TIF", "A.TFW"),
        ("a.b.png", "a.b.pgw"),
        ("a.jpeg", "a.jgw"),
        ("a.jpg", "a.WLD"),
        ("a.jpg", "a.jpw"),
        ("a.jp2", "a.j2w"),
    ],
)
def test_world_files(name, beside, without_the_extra):
    world(beside, TURNED)
    assert seen(converted(plain(name)), "transform") == seen(name, "transform") == [TURNED]
    assert Source(name).open().found.files == (name,)


def test_a_world_file_from_windows():
    Path("a.pgw").write_bytes(b"\xef\xbb\xbf 2,0\r\n0\r\n\r\n0\r\n-2,0E+00\r\n500001,0\r\n3999999 y\r\n\x1a")
    assert seen(converted(plain("a.png")), "transform") == [GROUND]


@pytest.mark.parametrize("own", [{}, {"crs": UTM}, PLACEMENTS["north up"], PLACEMENTS["points"]])
@pytest.mark.parametrize("beside", ["world", "world tab", "world aux", "world tab aux"])
def test_the_order_of_priority_is_gdals(own, beside):
    write(kind="Point" if own else "Area", **own)
    world("a.tfw", TURNED)
    world("a.wld")
    if "tab" in beside:
        Path("a.tab").write_text(TAB)
    if "aux" in beside:
        aux("a.tif", "<GeoTransform>7, 1, 0, 9, 0, -1</GeoTransform>")
    assert seen(with_tags(Source("a.tif").open().header.geo), "transform") == seen("a.tif", "transform")


@pytest.mark.parametrize("beside", ["", "<GeoTransform>7, 1, 0, 9, 0, -1</GeoTransform>"])
@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("a.png", "png"),
        ("a.jpg", "jpeg"),
        ("a.jp2", "jpeg2000"),
        ("a.bmp", "bmp"),
        ("a.pgm", "pnm"),
    ],
)
def test_the_order_in_other_formats(name, kind, beside):
    world("a.wld", TURNED)
    aux(plain(name), beside)
    tags = with_sidecars(name, Found(GREY, format=kind)).details["geo"]
    assert seen(with_tags(tags), "transform") == seen(name, "transform")


def test_a_smaller_level():
    with tifffile.TiffWriter("a.tif") as file:
        file.write(GREY[:47], subifds=1)
        file.write(GREY[::2, ::2], subfiletype=1)
    world("a.tfw")
    tifffile.imwrite("a.tif.msk", (GREY[:47] > 99) * np.uint8(255))
    assert seen(converted("a.tif", "--level", 1), "bounds") == [
        pytest.approx(seen("a.tif", "bounds")[0], rel=1e-12)
    ]
    mask = Source("a.tif", level=1, label=VALID).open()
    rows = ((np.arange(24) + 0.5) * 47 / 24).astype(int)
    assert np.array_equal(mask.plane(mask.header.box)[0], (GREY[rows, 1::2] > 99) * 255)


def test_a_world_file_and_a_mask_are_turned_with_the_image():
    exif = Image.Exif()
    exif[274] = 6
    Image.fromarray(GREY).save("a.png", exif=exif)
    world("a.pgw")
    tifffile.imwrite("a.png.msk", GREY > 99)
    with rasterio.open(converted("a.png")) as file:
        assert file.shape == (64, 48) and file.read(1)[50, 37] == GREY[10, 50]
        assert file.xy(50, 37) == xy(GROUND, 10, 50)
    mask = Source("a.png", label=VALID).open()
    assert np.array_equal(mask.plane(mask.header.box)[0], np.rot90(GREY > 99, -1) * 255)


@pytest.mark.parametrize("placement", PLACEMENTS)
def test_what_gdal_writes_beside_a_png(placement, tmp_path):
    write("a.png", driver="PNG", **PLACEMENTS[placement])
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert ground(converted("a.png"), SPOTS) == pytest.approx(ground("a.png", SPOTS), abs=1e-6, rel=0)
    crs, (_, crs_of_points) = seen("out.tif", "crs", "gcps")
    assert (crs or crs_of_points) == PLACEMENTS[placement].get("crs") and not warnings_of("a.png")
    assert {path: path.read_bytes() for path in tmp_path.glob("a.*")} == before


@pytest.mark.parametrize("placement", ["points", "polynomials"])
def test_a_jpeg_2000s_own_boxes(placement):
    rasterio.shutil.copy(write(**PLACEMENTS[placement]), "b.jp2", "JP2OpenJPEG")
    Path("b.jp2.aux.xml").unlink(missing_ok=True)
    tags = Source("b.jp2").open().header.geo
    assert np.array_equal(ground(with_tags(tags), SPOTS), ground("a.tif", SPOTS)) and not warnings_of("b.jp2")


def test_nodata_beside_it():
    band = '<PAMRasterBand band="1"><NoDataValue>7</NoDataValue></PAMRasterBand>'
    aux(plain("a.jp2"), band)
    assert seen(converted("a.jp2"), "nodata") == [7]
    Image.fromarray(GREY).convert("RGB").save("b.png")
    aux("b.png", band)
    assert "not one value" in warnings_of("b.png") and Source("b.png").open().header.nodata is None


@pytest.mark.parametrize("option", ["rpb", "rpctxt"])
def test_polynomials_beside_it(option):
    write(rpcs=MODEL, profile="BASELINE", **{option: True})
    Path("a.tif.aux.xml").unlink(missing_ok=True)
    assert ground(converted("a.tif"), SPOTS) == pytest.approx(ground("a.tif", SPOTS), abs=1e-9, rel=0)
    assert seen("out.tif", "rpcs")[0].lat_off == 45
    beside = Path("a.RPB" if option == "rpb" else "a_RPC.TXT")
    beside.write_bytes(beside.read_bytes()[:1500])
    assert f"{beside} is ignored" in warnings_of("a.tif")


def test_a_projection_file():
    world("a.pgw")
    Path("a.prj").write_text(UTM.to_wkt(version="WKT1_ESRI"))
    assert seen(converted(plain("a.png")), "crs", "transform") == [UTM, GROUND]
    assert seen(converted(write(crs="EPSG:32617", transform=GROUND)), "crs") == ["EPSG:32617"]


def test_gdals_mask(without_the_extra):
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False), rasterio.open(write(), "r+") as file:
        file.write_mask(GREY > 99)
    mask = Source("a.tif").open().found.labels[VALID]()
    with rasterio.open("a.tif") as file:
        np.testing.assert_array_equal(mask.array[:, :], file.dataset_mask(), strict=True)
    assert mask.details == {"label": {}}


def test_without_the_extra_a_warning_says_what_is_ignored(without_the_extra):
    aux(
        plain("a.png"),
        '<PAMRasterBand band="1"><Metadata><MDI key="STATISTICS_MEAN">3</MDI></Metadata></PAMRasterBand>',
    )
    Path("a.tab").write_text("name\tsize\n")
    assert not warnings_of("a.png")
    aux("a.png", "<SRS>EPSG:32618</SRS>")
    world("a.pgw")
    assert "a.png.aux.xml is ignored" in warnings_of("a.png") and "nltile[formats]" in warnings_of("a.png")
    assert seen(converted("a.png"), "transform") == [GROUND]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.pgw", "2\n0\n0\n"),
        ("a.pgw", "0\n" * 6),
        ("a.pgw", "nan\n" * 6),
        ("a.png.aux.xml", "<PAMDataset><SRS>"),
        ("a.png.aux.xml", "<PAMDataset><SRS>nowhere</SRS></PAMDataset>"),
        ("a.png.aux.xml", "<PAMDataset><GeoTransform>1, 2</GeoTransform></PAMDataset>"),
        ("a.RPB", ""),
        ("a.prj", "PROJCS[?"),
        ("a.png.msk", "II*\0"),
    ],
)
def test_a_damaged_sidecar_gives_a_warning(name, content, capfd):
    world("a.wld")
    Path(name).write_text(content)
    assert name.removeprefix("a.png") in warnings_of(plain("a.png"))
    assert (
        seen(with_tags(Source("a.png").open().header.geo), "transform") == [GROUND]
        and not capfd.readouterr().err
    )


def test_behind_a_url_it_takes_three_requests_at_most(web):
    asked = []
    web.rule = lambda request, usual: asked.append(request.path)
    image = Source(f"{web.url}/{plain('a.png')}").open()
    assert [path for path in asked if path != "/a.png"] == ["/a.pgw", "/a.pngw", "/a.wld"]
    assert not image.header.geo and not image.found.warnings
    world("a.pgw")
    assert seen(converted(f"{web.url}/a.png"), "transform") == [GROUND]


def test_a_world_file_loads_no_library():
    world("a.pgw")
    code = f"""
import sys
from nltile.images.opening import Source
assert Source({plain("a.png")!r}).open().header.geo and not {{"rasterio", "tifffile"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)
