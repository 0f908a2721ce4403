"""A folder or a pattern of numbered files is one stack."""

import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import nltile
from nltile.images import slices
from tests.helpers import assert_refused, cli, level, meddling, on
from tests.images.reading import assert_reads, opened

STACK = np.random.default_rng(0).integers(0, 256, (12, 30, 41), np.uint8)


@pytest.fixture(autouse=True)
def folder(in_tmp, in_threads):
    Path("scan").mkdir()
    return Path("scan").absolute()


def write(names, planes=STACK):
    for name, plane in zip(names, planes, strict=False):
        Image.fromarray(plane).save(f"scan/{name}")


@pytest.mark.parametrize("template", ["z{}.tif", "rec_2024_{:04}.png", "{}.bmp", "a [1] {}.JP2", "{}0.pgm"])
def test_natural_order_among_stray_files(template, folder):
    write([template.format(n) for n in range(1, 13)])
    write(["preview.png"], [STACK[0, :9]])
    for stray in ("Thumbs.db", "._z3.tif", "scan.log", *(f"notes{n}.txt" for n in range(20))):
        (folder / stray).write_text("not a slice")
    (folder / "old1.tif").mkdir()
    assert not assert_reads(folder, STACK, "zyx").found.warnings


def test_colour_slices_are_upright(folder):
    exif = Image.Exif()
    exif[274] = 6
    colours = STACK.reshape(4, 3, 30, 41)
    for n, planes in enumerate(colours):
        Image.fromarray(planes.transpose(1, 2, 0)).save(f"scan/{n}.png", exif=exif, dpi=(254, 254))
    header = assert_reads(folder, np.rot90(colours, -1, (2, 3)).swapaxes(0, 1), "czyx").header
    assert header.rgb and header.scale["x"] == pytest.approx(100)


def test_names_can_give_axes(folder):
    write([f"cell_t{t}_z{z:02}_ch{c}.tif" for t, z, c in np.ndindex(2, 3, 2)])
    expected = STACK.reshape(2, 3, 2, 30, 41).swapaxes(1, 2)
    assert_reads(folder, expected, "tczyx")
    assert_reads(folder / "*_t1_*ch0.tif", expected[1, 0], "zyx")
    (folder / "cell_t1_z01_ch0.tif").unlink()
    assert_refused(cli("info", "scan"), "cell_t1_z01_ch0.tif is missing")


def test_stacks_follow_one_another_in_time(folder):
    for n, volume in enumerate(STACK.reshape(2, 6, 30, 41)):
        tifffile.imwrite(f"scan/{n}.tif", volume, imagej=True, metadata={"axes": "ZYX"})
    assert_reads(folder, STACK.reshape(2, 6, 30, 41), "tzyx")


def test_other_runs_are_series(folder):
    write([f"green{n}.tif" for n in range(7)] + [f"red{n}.tif" for n in range(5)])
    assert "1: red#.tif (5 files)" in cli("convert", "scan", "out.zarr").err
    assert np.array_equal(level("out.zarr"), STACK[:7])
    assert_reads(folder, STACK[7:], "zyx", series=1)


@pytest.mark.parametrize(
    ("names", "words"),
    [
        (["s01.tif", "s02.tif", "s04.tif"], "first at s03.tif"),
        (["x0_y0.tif", "x0_y1.tif", "x1_y0.tif"], "not stitched"),
    ],
)
def test_doubts_are_said(names, words):
    write(names)
    assert words in cli("convert", "scan", "out.zarr").err and np.array_equal(level("out.zarr"), STACK[:3])


def test_what_is_no_stack_is_refused_before_any_work():
    write(["cat.png", "dog.png"])
    assert_refused(cli("convert", "scan", "out.zarr"), "no numbered slices")
    assert_refused(cli("convert", "scan/*.tif", "out.zarr"), "No image matches")
    write([f"{n}.tif" for n in range(5)], [*STACK[:3], STACK[3, :20], STACK[4]])
    assert_refused(cli("convert", "scan/[2].tif", "out.zarr"), "does not exist")
    assert "in quotes" in cli("convert", *Path("scan").glob("*.tif"), "out.zarr").err
    assert_refused(cli("convert", "scan", "out.zarr"), "3.tif", "20 × 41")
    Path("scan/3.tif").write_bytes(Path("scan/2.tif").read_bytes()[:700])
    assert_refused(cli("convert", "scan", "out.zarr"), "3.tif", "truncated")
    assert not list(Path().glob("out*"))


@pytest.mark.parametrize("largest", [0, 1 << 20])
def test_a_pattern_on_a_cluster_and_in_its_job_file(largest, client, monkeypatch):
    monkeypatch.setattr(slices, "LARGEST_DECODED", largest)
    write([f"{n}.png" for n in range(12)])
    assert opened(Path("scan/*.png").absolute()).found.random_access == bool(largest)
    assert cli("convert", "scan/*.png", "out.zarr", *on(client)).code == 0
    Path("job.toml").write_text(
        Path("out.zarr.nltile/job.toml").read_text().replace("out.zarr", "again.zarr")
    )
    assert cli("run", "job.toml", *on(client)).code == 0
    assert np.array_equal(level("out.zarr"), STACK) and np.array_equal(level("again.zarr"), STACK)


def test_in_a_bucket(bucket, folder):
    write([f"{n}.tif" for n in range(3)])
    for path in folder.iterdir():
        bucket.pipe_file(f"scans/stack/{path.name}", path.read_bytes())
    for location in ("s3://scans/stack", "s3://scans/stack/*.tif"):
        assert np.array_equal(
            level(nltile.denoise(location, sigma=0, out="out.zarr", overwrite=True)), STACK[:3]
        )


@pytest.mark.parametrize("harm", [Path.unlink, lambda path: os.utime(path, (1, 1))])
def test_a_slice_that_goes_or_changes_stops_the_job(harm, folder):
    write([f"{n}.tif" for n in range(12)])
    with meddling("restore", lambda: harm(folder / "9.tif")), pytest.raises(nltile.RunError, match=r"9\.tif"):
        nltile.denoise("scan", sigma=0, out="out.zarr")
