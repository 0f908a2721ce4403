"""HDF5 files that h5py wrote, in the layouts of other programs."""

import json

import h5py
import numpy as np
import pytest

from nltile.errors import InputError
from nltile.images import limits
from nltile.images.opening import Source
from nltile.images.vendors.hdf5 import storage
from tests.images.reading import (
    PIXELS,
    assert_reads,
    open_files,
    refusal,
)

pytestmark = pytest.mark.filterwarnings("error")
STACK = PIXELS.astype("u2")
VOLUME, PLANE = STACK[0], STACK[0, 0]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.h5"


def saved(path, data, attributes=None, **options):
    path.unlink(missing_ok=True)  # an earlier image may still have it open
    with h5py.File(path, "w") as file:
        file.create_dataset("data", data=data, **options).attrs.update(attributes or {})
    return path


@pytest.mark.parametrize("dtype", ["u1", ">i2", "<u4", "f2", ">f8"])
def test_types_and_layouts(dtype, path):
    for options in ({}, {"chunks": (7, 16)}, {"chunks": (7, 16), "compression": "gzip", "shuffle": True}):
        found = assert_reads(saved(path, PLANE.astype(dtype), **options), PLANE.astype(dtype), "yx").found
        assert found.random_access and found.files == (str(path),) and not found.warnings
        del found
    assert not open_files(path.parent)


def test_datasets_are_series_and_the_largest_is_the_main_one(path):
    with h5py.File(path, "w", userblock_size=2048) as file:
        file.update(
            {"a": PLANE[:25], "b/c": PLANE, "line": np.arange(9999), "words": np.full((50, 50), b"a")}
        )
        file.update({"b/up": file["/"], "same": file["b/c"], "nowhere": h5py.SoftLink("/gone")})
        file["circle"] = h5py.SoftLink("/circle")
    found = assert_reads(path, PLANE, "yx").found
    assert (found.series, found.chosen) == (("/a 25×41", "/b/c 30×41"), 1)
    assert_reads(path, PLANE[:25], "yx", series=0)
    assert "no series 2" in refusal(path, series=2) and "no level 1" in refusal(path, level=1)
    with h5py.File(path) as file:  # the caller may have it open too
        assert np.array_equal(file["b/c"], PLANE)


def test_axes_by_each_convention(path):
    assert "--axes" in refusal(saved(path, STACK))
    tags = json.dumps({"axes": [{"key": key} for key in "zcxy"]})
    assert_reads(saved(path, STACK, {"axistags": tags}), STACK.transpose(1, 0, 3, 2), "czyx")
    header = assert_reads(saved(path, VOLUME, {"element_size_um": [3, 2, 0.5]}), VOLUME, "zyx").header
    assert header.scale == {"z": 3, "y": 2, "x": 0.5} and header.units["x"] == "micrometer"
    colours = {"IMAGE_SUBCLASS": np.bytes_("IMAGE_TRUECOLOR"), "INTERLACE_MODE": np.bytes_("INTERLACE_PLANE")}
    assert assert_reads(saved(path, VOLUME, colours), VOLUME, "cyx").header.rgb
    with h5py.File(saved(path, STACK), "r+") as file:
        for axis, label in zip(file["data"].dims, ("time", "channel", "y", "x"), strict=True):
            axis.label = label
    assert not assert_reads(path, STACK, "tcyx").header.rgb


def test_nexus_and_data_exchange_name_their_main_data(path):
    with h5py.File(path, "w") as file:
        file.update({"big": STACK, "exchange/data": VOLUME})
    assert_reads(path, VOLUME, "zyx")
    with h5py.File(path, "w") as file:
        file.update({"a": STACK, "detector": VOLUME, "entry/first/counts": STACK})
        file["entry/plot/counts"] = h5py.SoftLink("/detector")
        file.update({"entry/plot/angle": [0, 1, 5], "entry/plot/x": 10 + np.arange(41) / 2})
        file["entry/plot/y"] = -np.arange(30)
        file["entry/plot/x"].attrs["units"] = file["entry/plot/y"].attrs["units"] = "mm"
        file.attrs["default"] = "entry"
        file["entry"].attrs.update(NX_class="NXentry", default="plot")
        file["entry/first"].attrs.update(NX_class="NXdata", signal="counts")
        file["entry/plot"].attrs.update(NX_class="NXdata", signal="counts", axes=["angle", "y", "x"])
    image = assert_reads(path, VOLUME, "zyx")
    assert (image.header.scale, image.header.origin) == ({"y": 1, "x": 0.5}, {"x": 10})
    assert image.found.warnings == ("its coordinates along angle, y are not carried over",)


def test_netcdf_stays_packed(path):
    data = (VOLUME * 500).astype("u2")
    packing = {"scale_factor": 0.5, "add_offset": 3.0, "units": "K"}
    attributes = {"scale_factor": np.float32([0.5]), "add_offset": [3], "units": np.bytes_("K")}
    saved(path, data.view("i2"), attributes | {"_FillValue": np.int16([-1])})
    assert "neither applied" in Source(str(path)).open().found.warnings[0]
    with h5py.File(path, "r+") as file:
        file.attrs["_NCProperties"] = "version=2"
        for axis, name, size in zip(file["data"].dims, ("time", "lat", "lon"), data.shape, strict=True):
            file.create_dataset(name, data=np.arange(size)).make_scale(name)
            axis.attach_scale(file[name])
    header = assert_reads(path, data.view("i2"), "tyx").header
    assert header.packing == packing and header.nodata == "-1.0"
    with h5py.File(path, "r+") as file:
        file["data"].attrs["_Unsigned"] = "true"
    assert assert_reads(path, data, "tyx").header.nodata == "65535.0"


def virtual(path):
    layout = h5py.VirtualLayout(VOLUME.shape, VOLUME.dtype)
    for number, plane in enumerate(VOLUME):
        saved(path.with_name(f"part{number}.h5"), plane)
        layout[number] = h5py.VirtualSource(f"part{number}.h5", "data", (40, 41))[:30]
    with h5py.File(path, "w") as file:
        file.create_virtual_dataset("data", layout)
    return path


@pytest.mark.parametrize("most_open", [1, 64])
def test_a_virtual_dataset_needs_all_its_sources(most_open, path, monkeypatch):
    monkeypatch.setattr(storage, "MOST_OPEN_FILES", most_open)
    parts = [path.with_name(f"part{number}.h5") for number in range(3)]
    image = assert_reads(virtual(path), VOLUME, "zyx", axes="zyx")
    assert image.found.files == tuple(map(str, [path, *parts]))
    assert len(open_files(path.parent)) == (1 if most_open == 1 else 4)
    parts[1].unlink()
    with pytest.raises(InputError, match=r"part1\.h5 is gone"):
        image.read(image.header.box.at(1))
    assert "part1.h5, which is missing" in refusal(path)
    saved(parts[1], PLANE[:29])
    assert "data of part1.h5, which ends early" in refusal(path)
    parts[1].unlink()
    h5py.File(parts[1], "w").close()
    assert "data of part1.h5, which is missing" in refusal(path)


def test_a_virtual_dataset_that_grows_with_its_source(path):
    saved(path.with_name("part.h5"), PLANE, maxshape=(None, 41))
    layout = h5py.VirtualLayout((1, 41), PLANE.dtype, maxshape=(None, 41))
    source = h5py.VirtualSource("part.h5", "data", (1, 41), maxshape=(None, 41))
    layout[: h5py.h5s.UNLIMITED] = source[: h5py.h5s.UNLIMITED]
    with h5py.File(path, "w") as file:
        file.create_virtual_dataset("data", layout)
    assert_reads(path, PLANE, "yx")


def test_external_links_and_raw_files(path, monkeypatch):
    other = saved(path.with_name("other.h5"), PLANE)
    with h5py.File(saved(path, PLANE[:25]), "r+") as file:
        file["linked"] = h5py.ExternalLink("other.h5", "/data")
    assert assert_reads(path, PLANE, "yx").found.files == (str(path), str(other))
    other.unlink()
    assert "other.h5, which is missing" in refusal(path)
    assert "other.h5" in assert_reads(path, PLANE[:25], "yx", series=0).found.warnings[0]
    with monkeypatch.context() as patched:
        patched.chdir(path.parent)
        saved(path, PLANE, external="pixels.raw")
    assert assert_reads(path, PLANE, "yx").found.files[1].endswith("pixels.raw")
    path.with_name("pixels.raw").write_bytes(b"short")
    assert "pixels.raw, which is missing or truncated" in refusal(path)


def test_large_chunks_are_staged_or_refused(path, monkeypatch):
    saved(path, PLANE, chunks=(10, 41), compression="gzip")
    monkeypatch.setattr(storage.limits, "WIDEST_CHUNK", 40)
    assert not assert_reads(path, PLANE, "yx").found.random_access
    monkeypatch.setattr(limits, "memory", lambda: 1000)
    assert "one chunk" in refusal(path)


def test_absent_chunks_unknown_filters_and_truncation(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("data", (30, 40), "u1", chunks=(10, 20))[:10] = 1
    assert Source(str(path)).open().found.warnings == ("4 of 6 chunks are absent, so blank",)
    with h5py.File(path, "w") as file:
        file.create_dataset("data", (30, 40), "u1", compression=300, allow_unknown_filter=True)
    assert "filter 300" in refusal(path)
    path.write_bytes(saved(path, PLANE).read_bytes()[:-10])
    assert "truncated" in refusal(path)


@pytest.mark.parametrize("name", ["LZ4", "Bitshuffle"])
def test_filters_of_instruments(name, path):
    plugins = pytest.importorskip("hdf5plugin")
    assert_reads(saved(path, PLANE, chunks=(16, 16), **getattr(plugins, name)()), PLANE, "yx")


def spell(group, **attributes):
    for name, value in attributes.items():
        group.attrs[name] = np.frombuffer(str(value).encode(), "S1")


def test_imaris(tmp_path):
    path = tmp_path / "a.ims"
    data = np.random.default_rng(0).integers(1, 999, (11, 2, 2, 44, 42), "u2")
    with h5py.File(path, "w") as file:
        for level, t, c in np.ndindex(2, 11, 2):
            volume = data[t, c, :, :: 2**level, :: 2**level]
            group = file.create_group(f"DataSet/ResolutionLevel {level}/TimePoint {t}/Channel {c}")
            group["Data"] = np.pad(volume, ((0, 2), (0, 4), (0, 6)))
            spell(group, **{f"ImageSize{axis}": n for axis, n in zip("ZYX", volume.shape, strict=True)})
        info = file.create_group("DataSetInfo")
        extents = {"ExtMin0": 10, "ExtMax0": 31, "ExtMin1": 0, "ExtMax1": 11, "ExtMin2": -4, "ExtMax2": 4}
        spell(info.create_group("Image"), Unit="nm", **extents)
        spell(info.create_group("Channel 0"), Name="Hoechst µ", Color="0.000 0.200 1.000")
        spell(info.create_group("Channel 1"), Name="(name not specified)", Color="1 0 0")
        stamps = {"TimePoint1": "2020-01-01 10:00:00.000", "TimePoint11": "2020-01-01 10:00:25.000"}
        spell(info.create_group("TimeInfo"), **stamps)
        file["Thumbnail/Data"] = np.zeros((256, 1024), "u1")
    header = assert_reads(path, data, "tczyx").header
    assert header.scale == {"t": 2.5, "z": 4, "y": 0.25, "x": 0.5} and header.units["x"] == "nanometer"
    assert header.origin == {"z": -2, "y": 0.125, "x": 10.25}
    assert (header.names, header.tints) == (["Hoechst µ", "Channel 1"], ["0033FF", "FF0000"])
    image = assert_reads(path, data[..., ::2, ::2], "tczyx", level=1)
    assert image.header.scale["x"] == 1 and image.found.levels == 2
    del image
    with h5py.File(path, "r+") as file:
        del file["DataSet/ResolutionLevel 0/TimePoint 3/Channel 1/Data"]
        file["DataSet/ResolutionLevel 1/TimePoint 11"] = h5py.ExternalLink("late.ims", "/")
    assert "TimePoint 3/Channel 1/Data, which is missing" in refusal(path)
    assert "late.ims is missing" in refusal(path, level=1)


def test_big_data_viewer(path):
    data = STACK * 500
    with h5py.File(path, "w") as file:
        for setup in range(2):
            file[f"s{setup:02}/resolutions"] = [[1, 1, 1], [1, 1, 3]]
            for t, level in np.ndindex(2, 2):
                file[f"t{t:05}/s{setup:02}/{level}/cells"] = (data[t, :: 3**level] + setup).view("i2")
    found = assert_reads(path, data, "tzyx").found
    assert (found.series, found.levels) == (("s00 3×30×41", "s01 3×30×41"), 2)
    assert_reads(path, data[:, 0] + 1, "tyx", series=1, level=1)
    del found
    with h5py.File(path, "r+") as file:
        file["t00002"] = h5py.ExternalLink("late.h5", "/t00002")
    assert "late.h5, which is missing" in refusal(path)
