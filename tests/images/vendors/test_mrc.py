"""MRC files that mrcfile wrote, some with the headers that other programs write."""

import struct

import mrcfile
import numpy as np
import pytest

from nltile.images import limits
from tests.images.reading import PIXELS, assert_reads, open_files, patch, refusal

# mrcfile itself sets a dtype in the way that NumPy 2.5 deprecates.
pytestmark = pytest.mark.filterwarnings("error", "ignore:Setting the dtype:DeprecationWarning")


def saved(path, data, compression=None, **fields):
    with mrcfile.new(path, data, compression, overwrite=True) as file:
        file.voxel_size = (1.1, 2.2, 3.3)
        for name, value in fields.items():
            file.header[name] = value
    return path


@pytest.mark.parametrize("dtype", ["i1", "<i2", ">i2", "<u2", ">u2", "<f2", "<f4", ">f4"])
def test_images_volumes_and_their_stacks(dtype, tmp_path):
    for axes, data in (("yx", PIXELS[0, 0]), ("zyx", PIXELS[0]), ("tzyx", PIXELS)):
        image = assert_reads(saved(tmp_path / axes, data.astype(dtype)), data.astype(dtype), axes)
        assert image.found.random_access and not image.found.warnings and not image.header.rgb


def test_a_stack_of_images_behind_an_extended_header(tmp_path):
    with mrcfile.new(tmp_path / "a.mrcs", PIXELS[0].astype("f4")) as file:
        file.set_image_stack()
        file.set_extended_header(np.ones(333, "u1"))
    image = assert_reads(tmp_path / "a.mrcs", PIXELS[0].astype("f4"), "zyx")
    assert "extended header" in image.found.warnings[0]


def test_each_stored_axis_gets_its_own_step_and_origin(tmp_path):
    data = PIXELS[0].astype("i2")
    header = assert_reads(saved(tmp_path / "a", data, origin=(5, 6, 7)), data, "zyx").header
    assert header.scale == {"x": 1.1, "y": 2.2, "z": 3.3} and header.origin == {"x": 5, "y": 6, "z": 7}
    assert header.units == dict.fromkeys("xyz", "angstrom")
    image = assert_reads(saved(tmp_path / "a", data, mapc=3, mapr=1, maps=2, nxstart=-10), data, "zyx")
    assert image.header.scale == {"x": 3.3, "y": 1.1, "z": 2.2}
    assert image.header.origin == {"x": -33, "y": 0, "z": 0}
    assert "run along z, x, y" in image.found.warnings[0]


@pytest.mark.parametrize("dtype", ["<i2", ">i2"])
def test_a_header_without_name_byte_order_or_grid(dtype, tmp_path):
    data = PIXELS[0].astype(dtype)
    path = saved(tmp_path / "a.st", data, mx=0, my=0, mz=0, mapc=0, mapr=0, maps=0)
    patch(path, 208, bytes(8))
    assert not assert_reads(path, data, "zyx").header.scale


def test_bytes_are_unsigned_where_the_header_says_so(tmp_path):
    data = (PIXELS[0] * 2).astype("u1")
    path = saved(tmp_path / "a.rec", data.view("i1"), origin=(5, 6, 7), nversion=0)
    assert_reads(path, data.view("i1"), "zyx")
    patch(path, 152, b"IMOD" + struct.pack("<i", 0))
    assert assert_reads(path, data, "zyx").header.origin == {"x": -5, "y": -6, "z": -7}
    patch(path, 152, b"IMOD" + struct.pack("<i", 5))
    assert assert_reads(path, data.view("i1"), "zyx").header.origin == {"x": 5, "y": 6, "z": 7}
    patch(path, 152, b"IMOD" + struct.pack("<i", 16))
    assert "4-bit" in refusal(path)
    assert_reads(saved(path, data.view("i1"), dmin=0, dmax=238), data, "zyx")


def test_sections_that_the_header_does_not_count_are_told_of(tmp_path):
    image = assert_reads(
        saved(tmp_path / "a", PIXELS[0].astype("i2"), nz=2), PIXELS[0, :2].astype("i2"), "zyx"
    )
    assert "2,460 bytes" in image.found.warnings[0]


@pytest.mark.parametrize(("name", "compression"), [("a.map.gz", "gzip"), ("a.mrc.bz2", "bzip2")])
def test_compressed_files_are_decoded_whole(name, compression, tmp_path, monkeypatch):
    path = saved(tmp_path / name, PIXELS[0].astype(">f4"), compression)
    assert not assert_reads(path, PIXELS[0].astype("f4"), "zyx").found.random_access
    assert "truncated" in refusal(saved(tmp_path / f"b{name}", PIXELS[0].astype("f4"), compression, nz=4))
    monkeypatch.setattr(limits, "memory", lambda: 1000)
    assert "cannot be read in pieces" in refusal(path)


def test_refusals(tmp_path):
    assert "complex" in refusal(saved(tmp_path / "a.mrc", PIXELS[0].astype("c8")))
    path = saved(tmp_path / "a.mrc", PIXELS[0].astype("i2"))
    assert "no series 1" in refusal(path, series=1)
    path.write_bytes(path.read_bytes()[:-1])
    assert "truncated" in refusal(path)
    path.write_bytes(b"text" * 1000)
    assert "not an MRC file" in refusal(path)


def test_the_file_is_closed_with_its_image(tmp_path):
    assert_reads(saved(tmp_path / "a.mrc", PIXELS[0].astype("i2")), PIXELS[0].astype("i2"), "zyx")
    assert not open_files(tmp_path)
