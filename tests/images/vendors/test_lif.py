"""Nothing free writes LIF, so the files are drawn here. The library's own reading vouches for them."""

import struct

import liffile
import numpy as np
import pytest

from tests.helpers import assert_refused, cli, level
from tests.images.reading import (
    assembled,
    assert_closed_with_its_image,
    opened,
    picture,
)

STACK = np.random.default_rng(0).integers(0, 4000, (2, 3, 4, 30, 40), np.uint16)
RGB = np.random.default_rng(1).integers(0, 256, (30, 41, 3), np.uint8)
# The number of each dimension, its step and its unit.
DIMENSIONS = {
    "x": (1, 2e-7, "m"),
    "y": (2, 3e-7, "m"),
    "z": (3, -1e-6, "m"),
    "t": (4, 2.5, "s"),
    "w": (5, 1e-8, "m"),
    "m": (10, 1, ""),
}


def text(words):
    return struct.pack("<BI", 0x2A, len(words)) + words.encode("utf-16-le")


def described(number, name, pixels, axes, width=None):
    """The axis "c" is channels and "s" is blue, green and red. Pixels beyond `width` pad the rows."""
    sizes = dict(zip(axes, pixels.shape, strict=True)) | ({"x": width} if width else {})
    strides = dict(zip(axes, pixels.copy().strides, strict=True))
    dimensions = "".join(
        f'<DimensionDescription DimID="{key}" NumberOfElements="{sizes[axis]}" Origin="5e-7" Unit="{unit}" '
        f'Length="{step * (sizes[axis] - 1)}" BytesInc="{strides[axis]}" BitInc="0"/>'
        for axis, (key, step, unit) in DIMENSIONS.items()
        if axis in axes
    )
    channels = "".join(
        f'<ChannelDescription DataType="{int(pixels.dtype.kind == "f")}" Resolution="{8 * pixels.itemsize}" '
        f'ChannelTag="{3 - s if "s" in axes else 0}" LUTName="{["Green", "Red", "Fire"][c]}" BitInc="0" '
        f'BytesInc="{c * strides.get("c", 0) + s * strides.get("s", 0)}" NameOfMeasuredQuantity="" Min="0" '
        'Max="1" Unit="" IsLUTInverted="0">'
        f"<ChannelProperty><Key>DyeName</Key><Value>Leica/dye {c}</Value></ChannelProperty>"
        "</ChannelDescription>"
        for c, s in np.ndindex(sizes.get("c", 1), sizes.get("s", 1))
    )
    return (
        f'<Element Name="{name}"><Data><Image><ImageDescription><Channels>{channels}</Channels>'
        f"<Dimensions>{dimensions}</Dimensions></ImageDescription></Image></Data>"
        f'<Memory Size="{pixels.nbytes}" MemoryBlockID="MemBlock_{number}"/></Element>'
    )


def header(elements):
    xml = text(f'<LMSDataContainerHeader Version="2">{elements}</LMSDataContainerHeader>')
    return struct.pack("<II", 0x70, len(xml)) + xml


def write(path, *images):
    elements = "".join(described(number, *image) for number, image in enumerate(images))
    data = header(f'<Element Name="project"><Children>{elements}</Children></Element>')
    for number, (_, pixels, *_) in enumerate(images):
        data += (
            struct.pack("<IIBQ", 0x70, 0, 0x2A, pixels.nbytes) + text(f"MemBlock_{number}") + pixels.tobytes()
        )
    path.write_bytes(data)
    return path


@pytest.mark.parametrize("axes", ["tczyx", "tzcyx", "ztycx", "tcyzx"])
def test_a_stack_in_any_order(axes, tmp_path):
    stored = STACK.transpose(["tczyx".index(axis) for axis in axes])
    path = write(tmp_path / "a.lif", ("cells", stored, axes))
    assert np.array_equal(liffile.imread(path), stored)
    image = opened(path)
    np.testing.assert_array_equal(assembled(image), STACK, strict=True)
    header = image.header
    assert header.scale == {"x": 0.2, "y": 0.3, "z": 1, "t": 2.5} and not header.rgb
    assert (header.names, header.tints) == (["dye 0", "dye 1", "dye 2"], ["00FF00", "FF0000", "FFFFFF"])


def test_colours_are_stored_blue_first_in_padded_rows(tmp_path):
    padded = np.pad(RGB[..., ::-1], ((0, 0), (0, 3), (0, 0)))
    path = write(tmp_path / "a.lif", ("one", padded, "yxs", 41), ("two", np.stack([RGB, ~RGB]), "cyxs"))
    image = opened(path)
    assert np.array_equal(picture(image), RGB)
    with liffile.LifFile(path) as file:
        assert file.images[0].shape == RGB.shape and np.array_equal(file.images[0].asarray(), RGB)
    assert image.header.rgb and image.found.series[1:] == ("two, channel 0 30×41×3", "two, channel 1 30×41×3")
    assert np.array_equal(picture(opened(path, series=2)), ~RGB[..., ::-1])


def test_tall_boxes_through_the_command(tmp_path):
    tall = STACK.reshape(-1, 40).astype(np.float16)
    assert cli("convert", write(tmp_path / "a", ("tall", tall, "yx")), tmp_path / "out.zarr").code == 0
    np.testing.assert_array_equal(level(tmp_path / "out.zarr"), tall.astype(np.float32), strict=True)


def test_tiles_are_series_and_wavelengths_are_channels(tmp_path):
    image = opened(write(tmp_path / "a.lif", ("scan", STACK, "mwzyx")), series=1)
    assert np.array_equal(assembled(image)[0], STACK[1]) and "not stitched" in image.found.warnings[0]
    assert image.found.series == ("scan, tile 0 3×4×30×40", "scan, tile 1 3×4×30×40")
    assert image.header.names == ["500 nm", "510 nm", "520 nm"]
    both = opened(write(tmp_path / "b.lif", ("scan", STACK[:, :, 0], "wcyx")), series=1)
    assert np.array_equal(assembled(both)[0, :, 0], STACK[1, :, 0])


def test_graphs_are_passed_over_and_namesakes_are_not(tmp_path):
    first, second = STACK[0, 0, :2]
    path = write(tmp_path / "a.lif", ("graph", first[0], "t"), ("a", first, "yx"), ("a", second, "zx"))
    assert np.array_equal(picture(opened(path))[..., 0], first)
    section = opened(path, series=1)
    assert np.array_equal(picture(section)[..., 0], second) and section.header.scale == {"x": 0.2, "y": 1}
    assert_refused(cli("info", path, "--series", 2), "no series 2")


def test_an_object_file(tmp_path):
    name = text("LMS_Object_File")
    start = struct.pack("<II", 0x70, 0) + name + struct.pack("<BIBIBQ", 0x2A, 2, 0x2A, 0, 0x2A, STACK.nbytes)
    (tmp_path / "a.lof").write_bytes(start + STACK.tobytes() + header(described(0, "a", STACK, "tczyx")))
    assert np.array_equal(assembled(opened(tmp_path / "a.lof")), STACK)


@pytest.mark.parametrize("lost", [1, STACK.nbytes + 5, STACK.nbytes + 500])
def test_a_truncated_file_is_refused(lost, tmp_path):
    path = write(tmp_path / "a.lif", ("cells", STACK, "tczyx"))
    path.write_bytes(path.read_bytes()[:-lost])
    assert_refused(cli("info", path), "a.lif")


def test_the_file_is_closed_with_its_image(tmp_path):
    assert_closed_with_its_image(write(tmp_path / "a.lif", ("a", RGB, "yxs")))
