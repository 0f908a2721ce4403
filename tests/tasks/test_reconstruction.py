"""Tomography and compressive sensing."""

from pathlib import Path

import numpy as np
import pytest
from skimage import transform

import nltile
from nltile.operators import hadamard
from nltile.tasks import angles
from tests.helpers import assert_refused, cli, colour, grey, level, noisy, on, psnr, save_zarr

SLICE, ANGLES = grey(128, 128)[::2, ::2][:48, :48], np.linspace(0, 180, 40, endpoint=False)
SINOGRAM = transform.radon(SLICE, ANGLES, circle=False, preserve_range=True).T


@pytest.mark.parametrize("model", ["groups", "nltv", "tv"])
def test_a_model_beats_filtered_back_projection(model):
    data = noisy(SINOGRAM, 50)
    plain = transform.iradon(data.T, ANGLES, 48, circle=False)
    assert (
        psnr(nltile.tomography(data, ANGLES, size=48, sigma=50, model=model), SLICE)
        > psnr(plain, SLICE) + 0.5
    )


@pytest.mark.parametrize("model", ["groups", "nltv"])
def test_a_model_recovers_across_blocks_and_tiles(model, monkeypatch):
    monkeypatch.setattr(hadamard, "LARGEST_WHOLE", 32)
    monkeypatch.setattr(hadamard, "BLOCK", 32)
    clean, sensing = grey(30, 220), nltile.Sensing((30, 220), 0.3)
    whole, tiled = (
        nltile.recover(sensing.measure(clean), sensing, model=model, tile=tile) for tile in (None, 110)
    )
    assert psnr(whole, clean) > 26 and psnr(tiled, clean) == pytest.approx(psnr(whole, clean), abs=0.05)


def test_a_stack_with_an_offset_axis_in_transmission(client, tmp_path):
    stack = 40_000 * np.exp(-np.pad(np.stack([SINOGRAM, SINOGRAM / 2]), [(0, 0), (0, 0), (12, 2)]) / 5000)
    out = nltile.tomography(
        stack, "0:180", size=48, centre=34 + 12, transmission=True, out=tmp_path / "a.zarr", client=client
    )
    assert psnr(level(out)[0] * 5000, SLICE) > 28 and psnr(level(out)[1] * 10_000, SLICE) > 28


@pytest.mark.parametrize("text", ["0\n1.5\n3\n", "\ufeffangle\r\n0\r\n1.5 # second\r\n\r\n3", "0, 1.5, 3e0"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_angle_files(text, encoding, tmp_path):
    (tmp_path / "a.txt").write_bytes(text.removeprefix("\ufeff" * (encoding == "utf-16")).encode(encoding))
    assert angles.listed(tmp_path / "a.txt") == [0, 1.5, 3]


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_zarr("in.zarr", SLICE)
    Path("commas.txt").write_text("0,5\n1,5\n")
    return tmp_path


@pytest.mark.lengthy
def test_degrade_makes_sinograms_and_measurements(here, client):
    assert cli("degrade", "in.zarr", "sino.zarr", "--angles", "0:180:60", *on(client)).code == 0
    assert cli("tomography", "sino.zarr", "slice.zarr", "--size", 48, *on(client)).code == 0
    assert psnr(level("slice.zarr"), SLICE) > 32
    save_zarr("wide.zarr", colour(40, 600))
    sensing = cli(
        "degrade", "wide.zarr", "m.zarr", "--sense", 0.4, "--tile", 50, "--json", *on(client)
    ).json()["sensing"]
    np.testing.assert_allclose(
        level("m.zarr").transpose(1, 2, 0), nltile.Sensing((40, 600), 0.4).measure(colour(40, 600)), atol=0.05
    )
    assert (
        cli("recover", "m.zarr", "back.zarr", "--sensing", sensing, "--model", "nltv", *on(client)).code == 0
    )
    assert psnr(level("back.zarr").transpose(1, 2, 0), colour(40, 600)) > 30


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("tomography in.zarr out.zarr --size 5000", "at most 2048"),
        ("tomography in.zarr out.zarr --angles 0:180:7", "has 48 rows"),
        ("tomography in.zarr out.zarr --angles commas.txt", "Line 1"),
        ("tomography in.zarr out.zarr --centre 99", "on the detector"),
        ("recover in.zarr out.zarr --sensing hadamard:64x64,0.5,0", "gives 32 × 64"),
        ("recover in.zarr out.zarr --sensing random", "must be like"),
        ("denoise in.zarr out.zarr --edges out2.zarr", "no edges map"),
        ("denoise in.zarr out.zarr --model rnltv --isotropy out.png", "PNG holds"),
        ("decompose in.zarr out.zarr --residual out.zarr", "name of its own"),
        ("decompose in.zarr out.zarr --residual in.zarr --overwrite", "is the input"),
    ],
)
def test_refusals(command, words, here):
    assert_refused(cli(*command.split()), words)
    assert not list(here.glob("out*"))
