"""Test inputs, and their repair."""

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from tests.helpers import as_bytes, assert_refused, cli, colour, grey, level, on, save_zarr

CLEAN = grey(120, 300)


@pytest.fixture
def run(tmp_path, monkeypatch, client):
    monkeypatch.chdir(tmp_path)
    save_zarr("in.zarr", CLEAN)
    Image.fromarray(as_bytes(colour(60, 80))).save("in.png")

    def command(line):
        ran = cli(*line.split(), *on(client))
        assert ran.code == 0, ran
        return level(line.split()[2]) if line.split()[2].endswith(".zarr") else None

    return command


def test_blur_and_subsampling(run):
    np.testing.assert_allclose(
        run("degrade in.zarr a.zarr --psf gaussian:1.5 --tile 64"),
        ndimage.gaussian_filter(CLEAN, 1.5),
        atol=1e-3,
    )
    np.testing.assert_allclose(
        run("degrade in.zarr b.zarr --factor 3 --tile 32"),
        Image.fromarray(CLEAN).resize((100, 40), Image.BICUBIC),
        atol=1e-3,
    )


def test_damage_is_seeded_and_independent_of_tiles(run):
    damage = "--sigma 5 --photons 200 --impulses 0.1"
    first = run(f"degrade in.zarr a.zarr {damage}")
    assert np.array_equal(run(f"degrade in.zarr b.zarr {damage} --tile 70"), first)
    assert not np.array_equal(run(f"degrade in.zarr c.zarr {damage} --seed 1"), first)
    hit = (first == 0) | (first == CLEAN.max())
    assert hit.mean() == pytest.approx(0.1, abs=0.01)
    assert np.var((first - CLEAN)[~hit]) == pytest.approx(25 + CLEAN.mean() * CLEAN.max() / 200, rel=0.05)


@pytest.mark.parametrize(
    ("damage", "repair", "decibels"),
    [
        ("--psf disk:2 --sigma 1", "deblur {} --psf disk:2", 33),
        ("--missing 0.2 --hole 3 --mask-out mask.png", "inpaint {} --mask mask.png", 35),
        ("--factor 2", "upscale {} --factor 2", 31),
        ("--pattern GRBG", "demosaic {} --pattern GRBG", 36),
    ],
)
def test_degrade_restore_compare(damage, repair, decibels, run):
    run(f"degrade in.png bad.tif {damage}")
    run(repair.format("bad.tif good.zarr"))
    assert cli("compare", "in.png", "good.zarr", "--json").json()["psnr"] > decibels


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("compare in.zarr in.png", "differ in size"),
        ("degrade in.zarr out.zarr --missing 0.5", "--mask-out"),
        ("degrade in.zarr out.zarr --missing 0.5 --mask-out in.png", "already exists"),
        ("degrade in.zarr out.zarr --impulses 30", "from 0 to 1"),
        ("degrade in.zarr out.zarr --pattern RGGB", "3 channels"),
        ("inpaint in.zarr out.zarr --mask in.png", "does not fit"),
        ("inpaint in.zarr out.zarr --mask in.zarr", "hides every pixel"),
        ("deblur in.zarr out.zarr --psf nothing.tif", "does not exist"),
        ("demosaic in.png out.zarr --pattern RGGB", "has one"),
    ],
)
def test_refusals(command, words, run, tmp_path):
    assert_refused(cli(*command.split()), words)
    assert not list(tmp_path.glob("out*"))
