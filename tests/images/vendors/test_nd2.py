"""Nothing free writes ND2, so the files are drawn here, with no more than the library needs."""

import os
import struct
import zlib

import imagecodecs
import numpy as np
import psutil
import pytest

from nltile.errors import InputError
from nltile.images.vendors import nd2 as reader
from nltile.tiling.box import Box
from tests.helpers import assert_refused, cli
from tests.images.reading import (
    assembled,
    assert_closed_with_its_image,
    opened,
    picture,
)

# By time, position, z, y, x and channel.
FRAMES = np.random.default_rng(0).integers(1, 4000, (2, 3, 4, 30, 41, 2), np.uint16)
RGB = np.random.default_rng(1).integers(0, 256, (30, 41, 3), np.uint8)
TIMES = 1, {"uiCount": 2, "dStart": 0.0, "dPeriod": 1.0, "dDuration": 0.0, "dAvgPeriodDiff": 2500.0}
POSITIONS = 2, {"Points": {f"p{n}": {"dPosName": name} for n, name in enumerate(["A1", "", "B2"])}}
DEPTHS = 4, {"uiCount": 4, "dZStep": 1.5}


def variant(name, value):
    """Nikon's binary form of a named value."""
    kind = {bool: 1, int: 3, float: 6, str: 8, dict: 11}[type(value)]
    start = bytes([kind, len(name) + 1]) + f"{name}\0".encode("utf-16-le")
    if isinstance(value, dict):
        body = b"".join(variant(*item) for item in value.items())
        return (
            start + struct.pack("<IQ", len(value), len(start) + 12 + len(body)) + body + bytes(8 * len(value))
        )
    if isinstance(value, str):
        return start + f"{value}\0".encode("utf-16-le")
    return start + struct.pack({1: "?", 3: "<I", 6: "<d"}[kind], value)


def chunk(name, data, room=0):
    name = name.ljust(room, b"\0")
    return struct.pack("<IIQ", 0x0ABECEDA, len(name), len(data)) + name + data


def write(path, frames, loops=(), channels=None, compression=2, calibrated=True, padding=0, absent=()):
    """`frames` ends in (y, x, component). Compression 0 is zlib, 1 is lossy and 2 is none."""
    height, width, components = frames.shape[-3:]
    rows = frames.reshape(-1, height, width * components).copy().view(np.uint8)
    rows = np.pad(rows, ((0, 0), (0, 0), (0, padding)))
    channels = channels or components
    attributes = {
        "uiWidth": width,
        "uiWidthBytes": rows.shape[2],
        "uiHeight": height,
        "uiComp": components,
        "uiBpcInMemory": 8 * frames.itemsize,
        "uiBpcSignificant": 8 * frames.itemsize,
        "uiSequenceCount": len(rows),
        "eCompression": compression,
    }
    common = {"uiCompCount": components // channels, "pFluorescentProbe": {"m_sName": "dye"}}
    planes = {
        f"a{n}": common | {"sDescription": f"dye {n}", "uiColor": 0x1000FF + n * 256} for n in range(channels)
    }
    described = {"bCalibrated": calibrated, "dCalibration": 0.25}
    described["sPicturePlanes"] = {"uiCount": channels, "sPlaneNew": planes}
    chunks = {
        b"ImageAttributesLV!": variant("SLxImageAttributes", attributes),
        b"ImageMetadataSeqLV|0!": variant("SLxPictureMetadata", described),
    }
    experiment = {}
    for kind, parameters in reversed(loops):
        inner = {"ppNextLevelEx": {"i0": experiment}} if experiment else {}
        experiment = {"eType": kind, "uLoopPars": parameters} | inner
    if experiment:
        chunks[b"ImageMetadataLV!"] = variant("SLxExperiment", experiment)
    for n in sorted(set(range(len(rows))) - set(absent)):
        stored = rows[n].tobytes()
        chunks[b"ImageDataSeq|%d!" % n] = bytes(8) + (stored if compression else zlib.compress(stored))
    data = chunk(b"ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0"))
    contents = b""
    for name, held in chunks.items():
        contents += name + struct.pack("<QQ", len(data), len(held))
        data += chunk(name, held, 4072)
    contents += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(data))
    path.write_bytes(data + chunk(b"ND2 FILEMAP SIGNATURE NAME 0001!", contents))
    return path


def write_legacy(path, planes):
    """One frame, with a JPEG 2000 stream for each channel."""

    def xml(**values):
        kinds = {int: "lx_int32", float: "double", str: "CLxStringW"}
        return "".join(
            f"<{name}>{xml(**value)}</{name}>"
            if isinstance(value, dict)
            else f'<{name} runtype="{kinds[type(value)]}" value="{value}"/>'
            for name, value in values.items()
        )

    height, width, components = np.atleast_3d(planes[0]).shape
    listed = {
        f"_{n}": {"OpticalConfigName": f"dye {n}", "Color": 255, "CompCount": 1} for n in range(len(planes))
    }
    described = {"Count": len(planes), "CompCount": len(planes) * components, "Plane": listed}
    depths = {"Count": 1, "ZHome": 0.0, "ZStep": 1.0, "ZLow": 0.0, "ZHigh": 0.0}
    size = struct.pack(">I4siihBBH", 22, b"ihdr", height, width, components, 8 * planes[0].itemsize - 1, 7, 0)
    boxes = [
        (b"jP  ", b"    ", b"\r\n\x87\n"),
        (b"jp2h", b"    ", size),
        *((b"jp2c", b"LUNK", imagecodecs.jpeg2k_encode(plane.copy(), codecformat="j2k")) for plane in planes),
        (b"xml ", b"VCAL", b"<a/>"),
        (b"xml ", b"VIMD", xml(A={"Calibration": 0.5, "Calibrated": 1, "PicturePlanes": described}).encode()),
        (b"xml ", b"ARTT", b"<a/>"),
        (b"xml ", b"TINF", b"<a/>"),
        (b"xml ", b"AIM1", xml(A={"Type": 4, "LoopPars": depths}).encode()),
    ]
    data, contents = b"", struct.pack(">I", len(boxes))
    for kind, role, held in boxes:
        contents += struct.pack("<4s4sQ", kind, role, len(data))
        data += struct.pack(">I4s", len(held) + 8, kind) + held
    path.write_bytes(
        data + contents + b"LABORATORY IMAGING ND BOX MAP 00" + struct.pack("<Q", len(contents) + 40)
    )
    return path


@pytest.mark.parametrize("options", [{}, {"compression": 0}, {"padding": 4}])
def test_positions_are_series(options, tmp_path):
    path = write(tmp_path / "a.nd2", FRAMES, [TIMES, POSITIONS, DEPTHS], **options)
    image = opened(path, series=2)
    np.testing.assert_array_equal(assembled(image), np.moveaxis(FRAMES[:, 2], -1, 1), strict=True)
    assert image.found.series == tuple(f"{name} 2×4×2×30×41" for name in ("A1", "position 1", "B2"))
    header = image.header
    assert header.scale == {"t": 2.5, "z": 1.5, "y": 0.25, "x": 0.25} and header.units["t"] == "second"
    assert (header.names, header.tints) == (["dye 0", "dye 1"], ["FF0010", "FF0110"])
    assert not image.found.warnings and image.found.random_access


def test_loops_in_another_order(tmp_path):
    path = write(tmp_path / "a", FRAMES[:, 0].swapaxes(0, 1), [DEPTHS, TIMES])
    assert np.array_equal(assembled(opened(path)), np.moveaxis(FRAMES[:, 0], -1, 1))


def test_colours_are_stored_blue_first(tmp_path):
    image = opened(write(tmp_path / "a.nd2", RGB[..., ::-1], channels=1, calibrated=False, padding=1))
    assert np.array_equal(picture(image), RGB) and image.header.rgb and not image.header.scale
    two = opened(write(tmp_path / "b.nd2", np.dstack([RGB, 255 - RGB[..., ::-1]]), channels=2), series=1)
    assert np.array_equal(picture(two), 255 - RGB) and two.found.series[1] == "channel 1 30×41×3"
    dyes = opened(write(tmp_path / "c.nd2", RGB))
    assert np.array_equal(picture(dyes), RGB) and not dyes.header.rgb


def test_frames_that_are_absent_or_spare_are_told(tmp_path):
    image = opened(write(tmp_path / "a.nd2", FRAMES[0, 0, :3], [DEPTHS], absent=[1]))
    expected = FRAMES[0, 0] * np.reshape([1, 0, 1, 0], (4, 1, 1, 1))
    assert np.array_equal(assembled(image)[0], np.moveaxis(expected, -1, 0))
    assert image.found.warnings == ("2 of its 4 frames were not recorded, and are read as 0",)
    assert "2 of its frames" in opened(write(tmp_path / "b.nd2", FRAMES[0, 0], [TIMES])).found.warnings[0]


def test_uneven_times_have_no_step(tmp_path):
    periods = {f"p{n}": TIMES[1] | {"dAvgPeriodDiff": 1000.0 * (n + 1)} for n in range(2)}
    loop = 8, {"pPeriod": periods, "pPeriodValid": dict.fromkeys(periods, True)}
    image = opened(write(tmp_path / "a.nd2", FRAMES[0, 0], [loop]))
    assert (
        image.header.sizes["t"] == 4 and "t" not in image.header.scale and "uneven" in image.found.warnings[0]
    )


def test_what_the_library_would_misread_is_refused(tmp_path):
    assert_refused(cli("info", write(tmp_path / "a.nd2", RGB, compression=1)), "lossy")
    six = np.dstack([RGB, RGB])
    assert_refused(cli("info", write(tmp_path / "a.nd2", six, channels=2, padding=2)), "colour channels")
    assert_refused(cli("info", write(tmp_path / "a.nd2", six[..., :5], channels=3)), "colour channels")


def test_a_truncated_file_is_refused(tmp_path):
    path = write(tmp_path / "a.nd2", FRAMES[0, 0], [DEPTHS])
    image = opened(path)
    os.truncate(path, 9000)
    assert_refused(cli("info", path), "a.nd2", "cut short")
    with pytest.raises(InputError, match="cut short"):
        image.read(image.header.box)


def test_a_mapped_frame_does_not_stay_in_memory(tmp_path):
    image = opened(write(tmp_path / "a.nd2", np.ones((4000, 4000, 1), np.uint8)))
    for top in range(0, 4000, 500):
        assert image.read(Box.plane(top, 0, top + 500, 4000)).all()
    assert sum(m.rss for m in psutil.Process().memory_maps() if m.path == str(tmp_path / "a.nd2")) < 10**6


def test_large_compressed_frames_are_staged(tmp_path, monkeypatch):
    monkeypatch.setattr(reader.limits, "LARGEST_CHUNK", 1000)
    image = opened(write(tmp_path / "a.nd2", RGB, compression=0))
    assert not image.found.random_access and np.array_equal(picture(image), RGB)


def test_old_files_are_not_taken_for_jpeg_2000(tmp_path):
    frame = FRAMES[0, 0, 0]
    image = opened(write_legacy(tmp_path / "a.ND2", [frame[..., 0], frame[..., 1]]))
    assert np.array_equal(picture(image), frame) and image.found.format == "nd2"
    assert image.header.names == ["dye 0", "dye 1"] and image.header.scale == {"y": 0.5, "x": 0.5}
    assert np.array_equal(picture(opened(write_legacy(tmp_path / "b.nd2", [RGB]))), RGB)


def test_the_file_is_closed_with_its_image(tmp_path):
    assert_closed_with_its_image(write(tmp_path / "a.nd2", RGB))
