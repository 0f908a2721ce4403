"""FITS files that astropy wrote."""

import gzip

import numpy as np
import pytest
from astropy.io import fits

from nltile.images import limits
from nltile.images.vendors import fits as reader
from tests.images.reading import (
    PIXELS,
    assert_reads,
    open_files,
    refusal,
)

pytestmark = pytest.mark.filterwarnings("error")
PLANE = PIXELS[0, 0].astype("i2")


def saved(path, *hdus):
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(path, overwrite=True)
    return path


@pytest.mark.parametrize("dtype", ["u1", "i1", "i2", "u2", "i4", "u4", "i8", "f4", "f8"])
@pytest.mark.parametrize("short_row", [0, 1000])
def test_every_type(dtype, short_row, tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "SHORT_ROW", short_row)
    monkeypatch.setattr(reader, "BAND_BYTES", 500)
    data = (PLANE - 60).astype(dtype)
    fits.writeto(tmp_path / "a", data)
    image = assert_reads(tmp_path / "a", data, "yx")
    assert image.found.random_access and not image.found.warnings


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
def test_scaled_values(kind, tmp_path):
    hdu = kind(PLANE.copy())
    hdu.header.update(BSCALE=0.5, BZERO=10)
    assert_reads(saved(tmp_path / "a.fits", hdu), (PLANE / 2 + 10).astype("f4"), "yx")


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
@pytest.mark.parametrize(("dtype", "zero"), [("i2", 0), ("u2", 32768), ("i1", -128)])
@pytest.mark.parametrize("blank", [0, 7])
def test_blank_pixels_are_missing(kind, dtype, zero, blank, tmp_path):
    data = (PIXELS[0, 0] + zero).astype(dtype)
    hdu = kind(data)
    hdu.header["BLANK"] = blank
    assert_reads(saved(tmp_path / "a.fits", hdu), np.where(blank == PLANE, np.nan, data).astype("f4"), "yx")


def test_cubes_lose_their_axes_of_length_one(tmp_path):
    data = PIXELS.astype("i2")
    assert_reads(saved(tmp_path / "a", fits.ImageHDU(PLANE[None, None])), PLANE, "yx")
    assert_reads(saved(tmp_path / "a", fits.ImageHDU(data[None, :, :1])), data[:, 0], "zyx")
    assert_reads(saved(tmp_path / "a", fits.ImageHDU(data)), data, "tzyx")
    assert_reads(saved(tmp_path / "a", fits.ImageHDU(data[0])), data[0], "cyx")
    radio = fits.ImageHDU(data, fits.Header({"CTYPE1": "RA---SIN", "CTYPE3": "STOKES", "CTYPE4": "FREQ"}))
    image = assert_reads(saved(tmp_path / "a", radio), data.transpose(1, 0, 2, 3), "czyx")
    assert "WCS" in image.found.warnings[0] and not image.header.rgb


def test_images_are_series_and_science_comes_first(tmp_path):
    table = fits.BinTableHDU.from_columns([fits.Column("a", "J", array=[1, 2])])
    hdus = (
        table,
        fits.ImageHDU(PLANE[0]),
        fits.ImageHDU(PLANE + 1, name="ERR"),
        fits.ImageHDU(PLANE, name="SCI"),
    )
    path = saved(tmp_path / "a.fits", *hdus)
    found = assert_reads(path, PLANE, "yx").found
    assert (found.series, found.chosen) == (("ERR 30×41", "SCI 30×41"), 1)
    assert_reads(path, PLANE + 1, "yx", series=0)
    assert "no series 2" in refusal(path, series=2) and "no level 1" in refusal(path, level=1)
    assert "no image" in refusal(saved(path, table))


@pytest.mark.parametrize("method", ["RICE_1", "GZIP_2", "HCOMPRESS_1"])
def test_compressed_tiles(method, tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "BAND_BYTES", 500)
    data = PIXELS[:, 0].astype("u2") * 500
    path = saved(tmp_path / "a.fz", fits.CompImageHDU(data, compression_type=method, tile_shape=(1, 8, 16)))
    found = assert_reads(path, data, "zyx").found
    assert found.random_access and not found.lossy
    monkeypatch.setattr(reader, "WIDEST_CHUNK", 10)
    assert not assert_reads(path, data, "zyx").found.random_access


def test_quantised_floats(tmp_path):
    data = np.where(PLANE == 7, np.nan, PLANE / 7).astype("f4")
    path = saved(tmp_path / "a.fz", fits.CompImageHDU(data, quantize_method=1))
    np.testing.assert_allclose(fits.getdata(path), data, atol=0.5)
    assert assert_reads(path, fits.getdata(path), "yx").found.lossy


@pytest.mark.parametrize("name", ["a.fits.gz", "a.fits.bz2"])
def test_compressed_files_are_decoded_whole(name, tmp_path, monkeypatch):
    path = saved(tmp_path / name, fits.ImageHDU(PLANE.astype("u2")[None]), fits.CompImageHDU(PLANE))
    assert not assert_reads(path, PLANE.astype("u2"), "yx").found.random_access
    assert_reads(path, PLANE, "yx", series=1)
    monkeypatch.setattr(limits, "memory", lambda: 1000)
    assert "cannot be read in pieces" in refusal(path)


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
def test_truncated_files_are_refused(kind, tmp_path):
    path = saved(tmp_path / "a.fits", fits.ImageHDU(PLANE), kind(PLANE, name="SCI"))
    whole, packed = path.read_bytes(), tmp_path / "a.fits.gz"
    for end in (3 * 2880 + 4, 3 * 2880 + 400, 4 * 2880, 4 * 2880 + 1000):
        path.write_bytes(whole[:end])
        packed.write_bytes(gzip.compress(whole[:end]))
        assert "truncated" in refusal(path) and "truncated" in refusal(packed)
    packed.write_bytes(gzip.compress(whole)[:-100])
    assert "ended" in refusal(packed)
    path.write_bytes(whole[:-10])  # only padding
    assert_reads(path, PLANE, "yx")


def test_a_faulty_card_is_passed_over_and_the_file_is_closed(tmp_path):
    path = saved(tmp_path / "a.fits", fits.ImageHDU(PLANE, fits.Header({"OBJECT": "abc", "CTYPE1": "RA"})))
    path.write_bytes(path.read_bytes().replace(b"OBJECT  = 'abc", b"OBJ\xe9CT   ='abc") + bytes(2880))
    assert_reads(path, PLANE, "yx")
    assert not open_files(tmp_path)
