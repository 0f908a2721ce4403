"""The files come from pylibCZIrw's own writer."""

import struct
from unittest import mock

import numpy as np
import pytest
from pylibCZIrw import czi

from nltile.images.vendors import czi as reader
from tests.helpers import assert_refused, cli, level
from tests.images.reading import assembled, assert_closed_with_its_image, opened, picture

STACK = np.random.default_rng(0).integers(0, 4000, (2, 3, 4, 30, 40), np.uint16)
GREY = STACK[0, 0, 0]
RGB = np.random.default_rng(1).integers(0, 256, (30, 40, 3), np.uint8)


def write(path, blocks, compression=None, **metadata):
    """Each block is its pixels, its corner as (x, y), and its place along any of CZI's dimensions."""
    with czi.create_czi(str(path), compression_options=compression) as file:
        for pixels, corner, at in blocks:
            with mock.patch.object(file, "_create_plane", return_value=at):  # it knows only T, C, Z and S
                file.write(pixels, corner)
        file.write_metadata(**metadata)
    return path


@pytest.mark.parametrize("compression", [None, "zstd1:"])
def test_a_stack_with_its_metadata(compression, tmp_path):
    blocks = [(STACK[at], (-70, 500), dict(zip("TCZ", at, strict=True))) for at in np.ndindex(2, 3, 4)]
    shown = {
        n: czi.ChannelDisplaySettingsDataClass(True, czi.TintingMode.Color, czi.Rgb8Color(255, n, 16), 0, 1)
        for n in range(3)
    }
    metadata = {"channel_names": dict(enumerate("abc")), "scale_x": 1e-7, "scale_y": 2e-7, "scale_z": 3e-6}
    path = write(tmp_path / "é.czi", blocks, compression, display_settings=shown, **metadata)
    image = opened(path)
    np.testing.assert_array_equal(assembled(image), STACK, strict=True)
    header = image.header
    assert header.scale == {"x": 0.1, "y": 0.2, "z": 3} and set(header.units.values()) == {"micrometer"}
    assert (header.names, header.tints) == (["a", "b", "c"], ["FF0010", "FF0110", "FF0210"])
    assert not header.rgb and not image.found.warnings and image.found.random_access


def test_scenes_are_series_and_mosaics_are_composed(tmp_path):
    bgr = RGB[..., ::-1]
    blocks = [(bgr, (-5, 7), {"S": 0}), (bgr, (25, 17), {"S": 0}), (255 - bgr, (0, 0), {"S": 1})]
    path = write(tmp_path / "a.czi", blocks)
    expected = np.zeros((40, 70, 3), np.uint8)
    expected[:30, :40] = expected[10:, 30:] = RGB
    image = opened(path)
    assert np.array_equal(picture(image), expected) and image.header.rgb and not image.header.scale
    assert image.found.series == ("scene 0 40×70×3", "scene 1 30×40×3")
    assert cli("convert", path, tmp_path / "out.zarr", "--series", 1).code == 0
    assert np.array_equal(level(tmp_path / "out.zarr").transpose(1, 2, 0), 255 - RGB)
    assert_refused(cli("info", path, "--series", 2), "no series 2")


@pytest.mark.parametrize("axis", "HVIBR")
def test_other_dimensions_are_series(axis, tmp_path):
    path = write(tmp_path / "a.czi", [(STACK[n, 0, 0], (0, 0), {axis: n}) for n in range(2)])
    image = opened(path, series=1)
    assert np.array_equal(picture(image)[..., 0], STACK[1, 0, 0])
    assert image.header.axes == "yx" and len(image.found.series) == 2 and image.found.chosen == 1


def test_planes_that_begin_late_or_are_absent(tmp_path):
    blocks = [(STACK[0, 0, z], (0, 0), {"Z": z + 5, "T": 2, "C": 1}) for z in (0, 1, 3)]
    image = opened(write(tmp_path / "a.czi", blocks))
    assert np.array_equal(assembled(image)[0, 0], STACK[0, 0] * np.reshape([1, 1, 0, 1], (4, 1, 1)))
    assert image.found.warnings == ("1 of its 4 planes were not recorded, and are read as 0",)


def test_channels_of_different_types_keep_their_values(tmp_path):
    channels = RGB[..., 0], RGB[..., ::-1], GREY
    blocks = [(pixels, (0, 0), {"C": n}) for n, pixels in enumerate(channels)]
    path = write(tmp_path / "a.czi", blocks, channel_names=dict(enumerate("abc")))
    image = opened(path)
    np.testing.assert_array_equal(picture(image), np.dstack([RGB[..., 0], GREY]), strict=True)
    assert image.header.names == ["a", "c"]
    assert image.found.series == ("grey channels 2×30×40", "channel 1 30×40×3")
    np.testing.assert_array_equal(picture(opened(path, series=1)), RGB, strict=True)


def test_scaled_blocks_are_not_taken_for_pixels(tmp_path):
    def with_pyramid(name, blocks):
        """The blocks of 15 × 20 pixels then stand for twice as many."""
        data = write(tmp_path / name, blocks).read_bytes()
        for axis, size in ((b"X", 20), (b"Y", 15)):
            data = data.replace(*(struct.pack("<4sii", axis, 0, factor * size) for factor in (1, 2)))
        (tmp_path / name).write_bytes(data)
        return tmp_path / name

    small = [(GREY[::2, ::2], (0, 0), {"C": n}) for n in range(2)]
    image = opened(with_pyramid("a.czi", [(GREY, (0, 0), {"C": 0}), *small]))
    assert np.array_equal(picture(image)[..., 0], GREY) and "channel 1" in image.found.warnings[0]
    assert_refused(cli("info", with_pyramid("b.czi", small)), "another scale")


def test_large_blocks_are_staged(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "MOST_BLOCK_BYTES", 1000)
    monkeypatch.setattr(reader, "CACHE_BYTES", 1000)
    image = opened(write(tmp_path / "a.czi", [(GREY, (0, 0), {"C": 0})], "zstd0:"))
    assert not image.found.random_access and np.array_equal(picture(image)[..., 0], GREY)


@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
def test_a_truncated_file_is_refused(share, tmp_path):
    path = write(tmp_path / "a.czi", [(GREY, (0, 0), {"C": 0})])
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * share)])
    assert_refused(cli("info", path), "a.czi")


def test_the_file_is_closed_with_its_image(tmp_path):
    assert_closed_with_its_image(write(tmp_path / "a.czi", [(GREY, (0, 0), {"C": 0})]))
