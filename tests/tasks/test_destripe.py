import numpy as np
import pytest
from PIL import Image
from skimage import data, transform

import nltile
from nltile.solve import destriping
from nltile.tasks import destripe
from tests.helpers import (
    as_bytes,
    assert_refused,
    cli,
    colour,
    grey,
    level,
    meddling,
    noisy,
    on,
    psnr,
    records,
    save_zarr,
)
from tests.stripes.pictures import streak_field, table, with_columns, with_streaks

CLEAN = grey(256, 288)
COLUMNS = with_columns(CLEAN)
BOTH = with_columns(with_streaks(grey(200, 600), length=15), offset=12)  # several blocks each way
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def gain(striped, clean=CLEAN, **options):
    return psnr(nltile.destripe(striped, **options), clean) - psnr(striped, clean)


def test_offsets_and_gains_of_columns_and_of_rows():
    assert gain(COLUMNS) > 10
    assert gain(with_columns(CLEAN, offset=0, gain=0.06)) > 10
    np.testing.assert_allclose(nltile.destripe(COLUMNS.T).T, nltile.destripe(COLUMNS), atol=0.05)


@pytest.mark.parametrize("degrees", [0, 30, 90, 120])
def test_streaks_at_degrees_anticlockwise(degrees):
    striped = with_streaks(CLEAN, degrees)
    assert gain(striped, direction=degrees) > 5
    with pytest.warns(UserWarning, match="no stripes found"):
        assert gain(striped, direction=degrees + 60) == 0


def test_shadows_leave_no_mark_on_dark_ground():
    cells = np.where(np.indices(CLEAN.shape).sum(axis=0) % 60 < 30, 200.0, 10.0)
    result = nltile.destripe(cells * np.exp(0.1 * streak_field(CLEAN.shape)))
    assert result[cells == 10].std() < 1 and result[cells == 200].std() < 10


@pytest.mark.parametrize("spoil", [with_columns, with_streaks])
def test_rules_along_the_stripes_stay(spoil):
    assert gain(spoil(table()), table()) > 5


def test_an_image_without_stripes_is_left_as_it_is_and_said_to_be():
    Image.fromarray(data.brick()).save("in.png")
    ran = cli("destripe", "in.png", "out.zarr")
    assert ran.err.index("no stripes found") < ran.err.index("Starting")
    np.testing.assert_array_equal(level("out.zarr"), data.brick())
    assert "no stripes found" in cli("destripe", "in.png", "other.zarr", "--preview").out


@pytest.mark.parametrize("image", [COLUMNS, BOTH.T, with_streaks(grey(200, 220), 60)], ids=["x", "y", "60"])
def test_tiles_and_regions_change_no_bit(image, monkeypatch):
    monkeypatch.setattr(destriping, "SUMMED_SIDE", 128)
    image = image.copy()
    image[:, 127:129] = image[127:129] = image.max()
    whole = nltile.destripe(image)
    assert not np.array_equal(whole, image)
    np.testing.assert_array_equal(nltile.destripe(image, tile=128), whole)
    np.testing.assert_array_equal(nltile.destripe(image, region="70:130,120:190"), whole[70:130, 120:190])


def test_workers_change_no_bit(client):
    assert cli("destripe", save_zarr("in.zarr", BOTH), "out.zarr", "--tile", 320, *on(client)).code == 0
    np.testing.assert_array_equal(level("out.zarr"), nltile.destripe(BOTH))


def test_a_job_resumes_verifies_and_reports():
    def interrupt():
        raise KeyboardInterrupt

    with meddling("column-sums", interrupt):
        assert cli("destripe", save_zarr("in.zarr", BOTH), "out.zarr").code != 0
    assert records("out.zarr", "restore") == 0
    assert "whole columns; streaks" in cli("resume", "out.zarr").err
    np.testing.assert_array_equal(level("out.zarr"), nltile.destripe(BOTH))
    for command in ("verify", "out.zarr"), ("report", "out.zarr"), ("run", "out.zarr.nltile/job.toml"):
        assert cli(*command).code == 0


def test_the_preview_shows_each_strength():
    Image.fromarray(as_bytes(COLUMNS[:, :256])).save("in.png")
    assert "vertical stripes" in cli("destripe", "in.png", "out.zarr", "--preview", "--strength", 0.5).out
    sheet = np.asarray(Image.open("out.preview.png"))[24:280]
    given, *panels = (sheet[:, 6 + 262 * n : 262 * (n + 1)].astype(float) for n in range(4))
    assert np.all(np.diff([np.std(given - panel) for panel in panels]) > 0)


def test_more_strength_removes_more_and_none_nothing():
    striped = with_streaks(CLEAN)
    removed = [np.std(striped - nltile.destripe(striped, strength=strength)) for strength in (0, 0.5, 1, 2)]
    assert removed[0] == 0 and np.all(np.diff(removed) > 0)


@pytest.mark.parametrize("spoil", [with_columns, with_streaks])
@pytest.mark.parametrize("axes", ["zyx", "cyx"])
def test_each_plane_and_channel_has_stripes_of_its_own(spoil, axes):
    clean = colour(256, 256).transpose(2, 0, 1)
    striped = np.array([spoil(clean[0]), clean[1], spoil(clean[2], seed=1)])
    result = nltile.destripe(striped, axes=axes)
    assert psnr(result[1], clean[1]) > 45
    assert all(psnr(result[n], clean[n]) > psnr(striped[n], clean[n]) + 4 for n in (0, 2))


@pytest.mark.parametrize(("scale", "offset", "dtype"), [(1e-12, 0, "f4"), (1, 1e9, "f8"), (20, 40000, "u2")])
def test_the_scale_of_the_values_does_not_matter(scale, offset, dtype):
    result = nltile.destripe((COLUMNS.astype(float) * scale + offset).astype(dtype))
    assert result.dtype == dtype
    np.testing.assert_allclose((result.astype(float) - offset) / scale, nltile.destripe(COLUMNS), atol=0.5)


@pytest.mark.parametrize("spoil", [with_columns, with_streaks])
def test_missing_and_blown_pixels_stay_and_do_not_spread(spoil):
    striped = spoil(CLEAN)
    striped[20:90, 30:120] = 400
    striped[150:200, 100:180] = striped[:, 200] = striped[5::17, 3::13] = np.nan
    striped[100, 100] = np.inf
    result, usable = nltile.destripe(striped), striped < 400
    np.testing.assert_array_equal(result[20:90, 30:120], striped[20:90, 30:120])
    np.testing.assert_array_equal(np.isfinite(result), np.isfinite(striped))
    assert psnr(result[usable], CLEAN[usable]) > psnr(striped[usable], CLEAN[usable]) + 5


def test_alpha_and_what_it_hides_stay():
    alpha = np.full(CLEAN.shape, 255)
    alpha[50:120] = 0
    image = as_bytes(np.dstack([COLUMNS, alpha]))
    Image.fromarray(image).save("in.png")
    result = np.asarray(Image.open(nltile.destripe("in.png", out="out.png")))
    np.testing.assert_array_equal(result[..., 1], alpha)
    np.testing.assert_array_equal(result[50:120], image[50:120])
    assert psnr(result[120:, :, 0], CLEAN[120:]) > 38


@pytest.mark.parametrize("others", [CLEAN, COLUMNS], ids=["alone", "among stripes"])
def test_dead_stuck_and_weak_columns_are_mended(others):
    faulty = noisy(others, 1)
    faulty[:, 60], faulty[:, 130:132] = 0, 255
    faulty[:, 200] = 0.8 * faulty[:, 200] + 90
    error = nltile.destripe(faulty) - CLEAN
    assert np.abs(error[:, [60, 130, 131, 200]]).mean(axis=0).max() < 6


def test_a_direction_finds_a_dead_column_that_the_sample_misses(monkeypatch):
    monkeypatch.setattr(destripe, "MOST_VALUES", 1)
    clean = noisy(grey(100, 1000), 1)
    faulty = clean.copy()
    faulty[:, 250] = 0
    with pytest.warns(UserWarning, match="give a direction"):
        assert gain(faulty, clean) == 0
    with pytest.warns(UserWarning, match="faulty lines elsewhere"):
        result = nltile.destripe(faulty, direction="vertical")
    np.testing.assert_allclose(result[:, 250], (clean[:, 249] + clean[:, 251]) / 2, atol=0.5)


@pytest.mark.filterwarnings("ignore:.*no stripes found")
@pytest.mark.parametrize("direction", ["auto", "horizontal", 40])
@pytest.mark.parametrize(
    "shape", [(1, 1), (1, 300), (300, 1), (2, 3), (9, 20), (17, 200), (200, 17), (40, 40)]
)
def test_tiny_and_empty_images(shape, direction):
    for image in (with_columns(grey(*shape), 30), with_columns(grey(*shape).T, 30).T, np.full(shape, np.nan)):
        np.testing.assert_array_equal(np.isnan(nltile.destripe(image, direction=direction)), np.isnan(image))


@pytest.mark.parametrize("direction", ["diagonal", "nan", "inf", ""])
def test_a_bad_direction_is_refused(direction):
    ran = cli("destripe", save_zarr("in.zarr", CLEAN), "out.zarr", "--direction", direction)
    assert_refused(ran, "direction must be auto, vertical, horizontal or degrees")


def test_tomography_takes_rings_off():
    clean = transform.resize(data.shepp_logan_phantom() * 255, (64, 64))
    sinogram = noisy(transform.radon(clean, np.arange(0, 180, 2.0), preserve_range=True).T, 10)
    striped = with_columns(sinogram, offset=50, gain=0)
    striped[:, 25] = 0
    plain, rings, mended, untouched = (
        psnr(nltile.tomography(lines, sigma=10, preset="fast", destripe=destripe), clean)
        for lines, destripe in [(sinogram, False), (striped, False), (striped, True), (sinogram, True)]
    )
    assert mended > rings + 6
    assert untouched > plain - 0.3
