"""An OME-TIFF in several files."""

from pathlib import Path

import numpy as np
import pytest
import tifffile

from tests.helpers import assert_refused, cli, level, on
from tests.images.reading import assert_reads, open_files, opened

pytestmark = pytest.mark.usefixtures("in_tmp", "in_threads")
FIELDS = np.random.default_rng(0).integers(0, 4000, (2, 2, 3, 40, 48), np.uint16)  # of (c, z, y, x)
SCHEMA = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
ROOT = f'<?xml version="1.0"?><OME xmlns="{SCHEMA}" UUID="urn:uuid:{{}}">{{}}</OME>'


def write_set(described_in=None, fields=1, depth=3):
    """A file for each field and z, with a page for each channel, and a pyramid."""
    uuid = '<UUID FileName="f{0} z{1}.ome.tif">urn:uuid:{0}{1}</UUID>'
    data = f'<TiffData FirstZ="{{1}}" PlaneCount="2">{uuid}</TiffData>'
    images = "".join(
        f'<Image Name="field {f}"><Pixels DimensionOrder="XYCZT" Type="uint16" SizeX="48" SizeY="40" '
        f'SizeZ="{depth}" SizeC="2" SizeT="1" PhysicalSizeX="{f + 1}"><Channel Name="a"/><Channel Name="b"/>'
        f"{''.join(data.format(f, z) for z in range(3))}</Pixels></Image>"
        for f in range(fields)
    )
    for f, z in np.ndindex(fields, 3):
        name = f"f{f} z{z}.ome.tif"
        inner = images if described_in in (None, name) else f'<BinaryOnly MetadataFile="{described_in}"/>'
        common = {"metadata": None, "compression": "zlib" if z else None}
        with tifffile.TiffWriter(name, ome=False) as file:
            file.write(FIELDS[f, :, z], description=ROOT.format(f"{f}{z}", inner), subifds=1, **common)
            file.write(FIELDS[f, :, z, ::2, ::2], subfiletype=1, **common)
    Path("set.companion.ome").write_text(ROOT.format("set", images))


@pytest.mark.parametrize("described_in", [None, "set.companion.ome", "f0 z0.ome.tif"])
@pytest.mark.parametrize("name", ["f0 z1.ome.tif", "set.companion.ome"])
def test_any_file_opens_all(described_in, name, tmp_path):
    write_set(described_in)
    image = assert_reads(tmp_path / name, FIELDS[0], "czyx")
    assert image.header.names == ["a", "b"] and len(open_files(tmp_path)) <= 1
    assert_reads(tmp_path / name, FIELDS[0, ..., ::2, ::2], "czyx", level=1)


def test_a_member_opens_its_own_field(tmp_path):
    write_set(fields=2)
    assert assert_reads(tmp_path / "f1 z2.ome.tif", FIELDS[1], "czyx").header.scale["x"] == 2
    assert_reads(tmp_path / "f1 z2.ome.tif", FIELDS[0], "czyx", series=0)
    for path in tmp_path.glob("f0*"):
        path.unlink()
    assert assert_reads(tmp_path / "f1 z2.ome.tif", FIELDS[1], "czyx", series=0).header.scale["x"] == 2


def test_the_folder_of_a_set():
    write_set()
    assert np.array_equal(opened(Path.cwd()).read(opened(Path.cwd()).header.box), FIELDS[0])


def test_at_a_url(web, client):
    write_set("set.companion.ome")
    assert cli("convert", f"{web.url}/f0%20z1.ome.tif", "out.zarr", *on(client)).code == 0
    assert np.array_equal(level("out.zarr"), FIELDS[0])
    Path("f0 z2.ome.tif").unlink()
    assert_refused(cli("info", f"{web.url}/set.companion.ome"), "z2.ome.tif is missing")


def test_what_is_missing_is_named():
    write_set("set.companion.ome")
    Path("f0 z2.ome.tif").rename("away")
    assert_refused(cli("convert", "f0 z1.ome.tif", "out.zarr"), "f0 z2.ome.tif is missing")
    Path("f0 z2.ome.tif").write_bytes(Path("away").read_bytes()[:3000])
    assert_refused(cli("convert", "f0 z1.ome.tif", "out.zarr"), "f0 z2.ome.tif")
    Path("set.companion.ome").unlink()
    assert_refused(cli("convert", "f0 z1.ome.tif", "out.zarr"), "set.companion.ome, which is missing")
    assert not list(Path().glob("out*"))
    assert cli("info", "f0 z1.ome.tif", "--series", 0, "--json").json()["shape"] == [2, 40, 48]


def test_an_acquisition_that_was_broken_off():
    write_set(depth=4)
    assert "2 of its 8 planes were never written" in cli("convert", "f0 z0.ome.tif", "out.zarr").err
    assert np.array_equal(level("out.zarr"), np.pad(FIELDS[0], [(0, 0), (0, 1), (0, 0), (0, 0)]))
