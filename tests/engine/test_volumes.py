"""The engine in three dimensions, against SciPy on the whole volume."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr

from nltile.engine import plan
from nltile.images import zarr_writer
from nltile.images.opening import Source
from nltile.tiling.box import Halo
from tests.engine.recipes import Blurring, blurred, run, volume
from tests.helpers import cli, files, level, meddling, on, records, save_zarr

STACK = volume(2, 21, 30, 19)  # two times


@pytest.mark.parametrize(("tile", "rounds"), [(8, 1), (13, 3), (None, 3)])
def test_tiles_give_the_whole_volumes_filter(tile, rounds, monkeypatch):
    image = volume(2, 2, 21, 30, 19)
    expected = image
    for _ in range(rounds):
        expected = blurred(expected)
    recipe = Blurring(2, rounds)
    np.testing.assert_allclose(run(monkeypatch, recipe, image, axes="tczyx", tile=tile), expected, atol=1e-6)
    part = run(
        monkeypatch, recipe, image.transpose(2, 0, 3, 4, 1), axes="ztyxc", tile=tile, region="9:14,12:"
    )
    np.testing.assert_allclose(part.transpose(1, 4, 0, 2, 3), expected[..., 9:14, 12:], atol=1e-6)


@pytest.mark.parametrize("axes", ["tcyx", "tczyx", "ytxc"])
def test_a_halo_reaches_across_the_frames_of_a_time_series(axes, monkeypatch):
    image = volume(2, 1, 21, 30, 19)

    def arranged(pixels):
        return np.einsum(f"cztyx->{axes}", pixels)

    result = run(monkeypatch, Blurring(2, 2), arranged(image), axes=axes, tile=13)
    np.testing.assert_allclose(result, arranged(blurred(blurred(image))), atol=1e-6)


@pytest.mark.parametrize(("name", "version"), [("out.zarr", "0.5"), ("out.zarr", "0.4"), ("out.tif", "0.5")])
def test_a_stored_time_series_has_deep_shards_of_single_frames(name, version, tmp_path, monkeypatch):
    monkeypatch.setattr(zarr_writer, "SMALLEST_LEVEL", 8)
    image, out = volume(2, 10, 6, 12), tmp_path / name
    options = {"axes": "tcyx", "tile": 8, "out": out, "ome_version": version}
    run(monkeypatch, Blurring(2), image.swapaxes(0, 1), **options)
    if name == "out.tif":
        full, half = (tifffile.imread(out, level=number) for number in (0, 1))
    else:
        full, half = level(out), level(out, 1)
        array = zarr.open_array(out / "0", mode="r")
        assert array.chunks == (1, 1, 8, 8) and array.shards in ((8, 2, 8, 8), None)
    np.testing.assert_allclose(full, blurred(image).swapaxes(0, 1), atol=1e-6)
    np.testing.assert_allclose(half, full.reshape(10, 2, 3, 2, 6, 2).mean(axis=(3, 5)), atol=1e-6)
    assert cli("verify", out).code == 0


@pytest.mark.parametrize("halo", [Halo(1, 5, 3), Halo(2, 4, 3), Halo(2, 5, 2)])
def test_each_axis_needs_its_own_halo(halo, monkeypatch):
    result = run(monkeypatch, Blurring(halo=halo), STACK, axes="tzyx", tile=8)
    assert np.abs(result - blurred(STACK)).max() > 1e-3


@pytest.mark.parametrize("version", ["0.5", "0.4"])
def test_a_stored_volume_resumes_verifies_and_is_repaired(version, client, tmp_path, monkeypatch):
    out = tmp_path / "out.zarr"
    options = {"axes": "tzyx", "tile": 16, "out": out, "ome_version": version}
    source = save_zarr(tmp_path / "in.zarr", STACK)
    with meddling("round-2", lambda: 1 / 0, 5), pytest.raises(ZeroDivisionError):
        run(monkeypatch, Blurring(rounds=2), source, **options)
    status = cli("status", out, "--json").json()
    assert (status["tiles_done"], status["tiles_total"]) == (16 + 5, 2 * 16)
    run(monkeypatch, Blurring(rounds=2), source, **options)
    assert records(out, "round-1") == records(out, "round-2") == 16
    np.testing.assert_allclose(level(out), blurred(blurred(STACK)), atol=1e-6)
    assert zarr.open_array(out / "0", mode="r").shards == ((1, 16, 16, 16) if version == "0.5" else None)
    intact = files(out)
    lost = "0/c/1/1/0/1" if version == "0.5" else "0/1/1/0/1"
    Path(out, lost).unlink()
    assert cli("verify", out).out.count("missing") == 1
    assert cli("resume", out, *on(client)).code == 0 and files(out) == intact


@pytest.mark.parametrize(("axes", "rounds"), [("zyx", 1), ("tyx", 2)])
@pytest.mark.parametrize(("front", "back"), [(5, 19), (20, 21)])
def test_a_region_of_some_planes(axes, rounds, front, back, tmp_path, monkeypatch):
    options = {"axes": axes, "tile": 8, "region": f"{front}:{back},9:20,3:"}
    expected = STACK[0]
    for _ in range(rounds):
        expected = blurred(expected)
    part = run(monkeypatch, Blurring(rounds=rounds), STACK[0], **options)
    np.testing.assert_allclose(part, expected[front:back, 9:20, 3:], atol=1e-6)
    out = run(monkeypatch, Blurring(rounds=rounds), STACK[0], out=tmp_path / "out.zarr", **options)
    assert np.array_equal(level(out), part) and cli("verify", out).code == 0
    assert Source(str(out)).open().header.origin == dict(zip(axes, (front, 9, 3), strict=True))


def test_a_job_keeps_the_side_and_depth_of_its_tiles(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(plan, "VOLUME_BUDGET", 16 * 20 * 8 * 70)
    image, out = volume(50, 8, 100), tmp_path / "out.zarr"
    with meddling("restore", lambda: 1 / 0, 3), pytest.raises(ZeroDivisionError):
        run(monkeypatch, Blurring(), image, axes="zyx", out=out)
    monkeypatch.setattr(plan, "VOLUME_BUDGET", 10**9)
    run(monkeypatch, Blurring(), image, axes="zyx", out=out, progress=True)
    np.testing.assert_allclose(level(out), blurred(image), atol=1e-6)
    words = "16 planes deep, with a halo of 2, 5 and 3 px along z, y and x"
    assert f"8 × 64 px tiles, {words}" in capsys.readouterr().err
    assert f"8 of 8 tiles (64 px, {words})" in cli("status", out).out


@pytest.mark.lengthy
def test_workers_write_a_volumes_pyramid_and_tiff(client, tmp_path, monkeypatch):
    image = volume(20, 8, 300)
    out = run(monkeypatch, Blurring(), image, axes="zyx", tile=16, out=tmp_path / "out.tif", client=client)
    with tifffile.TiffFile(out) as file:
        full, half = (series.asarray() for series in file.series[0].levels)
    np.testing.assert_allclose(full, blurred(image), atol=1e-6)
    np.testing.assert_allclose(half, full.reshape(20, 4, 2, 150, 2).mean(axis=(2, 4)), atol=1e-6)


@pytest.mark.parametrize("stored", [False, True])
def test_pixels_are_rounded_and_clipped_to_the_outputs_dtype(stored, tmp_path, monkeypatch):
    monkeypatch.setattr(Blurring, "finish", lambda self, read, estimate, box: estimate * 1.26)
    image = np.full((2, 2, 9, 9), 10, np.uint8)
    image[1] = 250
    out = tmp_path / "out.zarr" if stored else None
    result = run(monkeypatch, Blurring(), image, axes="tzyx", out=out)
    expected = np.rint(blurred(image) * 1.26).clip(0, 255)
    assert np.array_equal(level(out) if stored else result, expected) and expected.max() == 255
