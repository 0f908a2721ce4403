"""NIfTI files that nibabel wrote."""

import gzip
import struct

import nibabel
import numpy as np
import pytest
import zarr
from numpy.lib.recfunctions import unstructured_to_structured

from nltile.images.folder import StoredFolder
from nltile.images.opening import Source
from nltile.images.sampling import sample_boxes
from nltile.run import input_copies
from tests.images.reading import (
    PIXELS,
    assert_reads,
    open_files,
    patch,
    refusal,
)

pytestmark = pytest.mark.filterwarnings("error")
SERIES = PIXELS.astype("i2")
AFFINE = np.array([[0.1, 0, 0, 5], [0, 2, 0, 6], [0, 0, 3, 7], [0, 0, 0, 1]])


def saved(path, data, affine=AFFINE, kind=nibabel.Nifti1Image, order="<", change=lambda header: None):
    image = kind(data.T, affine, kind.header_class(endianness=order), dtype=data.dtype)
    change(image.header)
    image.to_filename(path)
    return path


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("kind", "names"),
    [
        (nibabel.Nifti1Image, ["a.nii"]),
        (nibabel.Nifti2Image, ["a.nii"]),
        (nibabel.Nifti1Image, ["a.nii.gz"]),
        (nibabel.Nifti1Pair, ["a.hdr", "a.img"]),
        (nibabel.Nifti2Pair, ["a.hdr.gz", "a.img.gz"]),
    ],
)
def test_versions_and_pairs(kind, names, order, tmp_path):
    saved(tmp_path / names[0], SERIES, kind=kind, order=order)
    for name in names:
        found = assert_reads(tmp_path / name, SERIES, "tzyx").found
        assert found.files == tuple(str(tmp_path / name) for name in names)
        assert found.random_access != name.endswith(".gz")
    del found
    assert not open_files(tmp_path)


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
def test_planes_vectors_and_colours(name, tmp_path):
    path = tmp_path / name
    assert_reads(saved(path, SERIES[0, 0]), SERIES[0, 0], "yx")
    assert not assert_reads(saved(path, SERIES[:, None]), SERIES[None], "tczyx").header.rgb
    for fields in ("RGB", "RGBA"):
        data = np.stack([PIXELS[0] + n for n in range(len(fields))]).astype("u1")
        packed = unstructured_to_structured(np.moveaxis(data, 0, -1).copy(), names=list(fields))
        header = assert_reads(saved(path, packed), data, "czyx").header
        assert header.rgb and header.alpha == (fields == "RGBA")


def test_values_are_scaled_under_any_name(tmp_path):
    path = saved(tmp_path / "a.nii", SERIES).rename(tmp_path / "scan")
    patch(path, 112, struct.pack("<ff", 0.5, -3))
    assert_reads(path, SERIES / 2 - 3, "tzyx")


def test_sizes_units_and_labels(tmp_path):
    def change(header):
        header.set_xyzt_units("micron", "msec")
        header.set_zooms((0.1, 2, 3, 40))
        header.set_intent("label")

    image = assert_reads(saved(tmp_path / "a.nii", SERIES, change=change), SERIES, "tzyx")
    header = image.header
    assert header.scale == {"x": 0.1, "y": 2, "z": 3, "t": 40} and header.origin == {"x": 5, "y": 6, "z": 7}
    assert header.units == dict.fromkeys("xyz", "micrometer") | {"t": "millisecond"}
    assert header.label == {} and not image.found.warnings


@pytest.mark.parametrize("affine", [AFFINE * [-1, 1, 1, 1], AFFINE[[1, 0, 2, 3]]])
def test_a_flip_or_a_turn_is_told_of(affine, tmp_path):
    image = assert_reads(saved(tmp_path / "a.nii", SERIES, affine), SERIES, "tzyx")
    assert "affine" in image.found.warnings[0] and not image.header.origin and image.header.label is None


def test_a_header_is_repaired_in_silence(tmp_path, caplog, capfd):
    path = saved(tmp_path / "a.nii", SERIES)
    patch(path, 80, struct.pack("<f", -2))  # the step along x
    patch(path, 108, struct.pack("<f", 0))  # the offset of the pixels
    assert assert_reads(path, SERIES, "tzyx").header.scale["x"] == 2
    assert not caplog.text and not capfd.readouterr().err


def test_gzip_is_surveyed_and_staged_without_going_back(tmp_path, monkeypatch):
    data = np.random.default_rng(0).integers(0, 9, (2, 900, 700), "u1")
    image = Source(str(saved(tmp_path / "a.nii.gz", data))).open()
    rewinds = []
    rewind = gzip._GzipReader._rewind
    monkeypatch.setattr(gzip._GzipReader, "_rewind", lambda self: rewinds.append(rewind(self)))
    for box in sample_boxes(image):
        assert np.array_equal(image.read(box)[0], data[image.header.index(box, "zyx")])
    copy = input_copies.InputCopy(image, StoredFolder(tmp_path), "copy.zarr")
    assert copy.ensure(lambda: None) and not copy.ensure(lambda: None)
    assert np.array_equal(zarr.open_array(copy.source.location)[...], data) and len(rewinds) <= 2


def test_refusals(tmp_path):
    assert "real numbers" in refusal(saved(tmp_path / "a.nii", SERIES.astype("c8")))
    assert "2 to 5 axes" in refusal(saved(tmp_path / "a.nii", SERIES[..., None, None]))
    for name, words in (("a.nii", "truncated"), ("a.nii.gz", "ended")):
        path = saved(tmp_path / name, SERIES)
        path.write_bytes(path.read_bytes()[:-20])
        assert words in refusal(path)
    patch(saved(path, SERIES), path.stat().st_size - 8, b"sum?")
    assert "CRC" in refusal(path)
    saved(tmp_path / "a.hdr", SERIES, kind=nibabel.Nifti1Pair)
    (tmp_path / "a.img").write_bytes(b"short")
    assert "a.img is truncated" in refusal(tmp_path / "a.hdr")
    (tmp_path / "a.img").unlink()
    assert "a.img is missing" in refusal(tmp_path / "a.hdr")
