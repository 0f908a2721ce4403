"""Tomography, compressive sensing, decomposition, and the further outputs."""

from pathlib import Path

import numpy as np
import pytest
from scipy import linalg, ndimage
from skimage import transform

import nltile
from nltile.kernels.hadamard import butterflies
from nltile.models.registry import MODELS
from nltile.operators import hadamard
from nltile.operators.fidelity import Squared
from nltile.operators.radon import Radon
from nltile.tasks import angles
from nltile.tiling.box import Box
from tests.helpers import assert_refused, cli, colour, grey, level, noisy, on, psnr, save_zarr
from tests.test_operators import dense, random

SLICE, ANGLES = grey(128, 128)[::2, ::2][:48, :48], np.linspace(0, 180, 40, endpoint=False)
SINOGRAM = transform.radon(SLICE, ANGLES, circle=False, preserve_range=True).T


@pytest.mark.parametrize("size", [47, 48])
def test_the_projector_has_scikit_images_geometry(size):
    image = ndimage.gaussian_filter(np.pad(random(size - 16, size - 16), 8), 1.5)
    expected = transform.radon(image, ANGLES, circle=False, preserve_range=True).T
    found = Radon(Box.of(image.shape), ANGLES, expected.shape[1], expected.shape[1] // 2).forward(
        image[None]
    )[0]
    assert np.linalg.norm(found - expected) < 0.03 * np.linalg.norm(expected)


def test_adjoints_and_data_steps():
    for operator in (
        Radon(Box.plane(0, 0, 7, 6), ANGLES[::5] + 3, 8, 3.3),
        hadamard.Hadamard(nltile.Sensing((7, 6), 0.4, 1), Box.plane(0, 0, 7, 6)),
    ):
        matrix, image = dense(operator, 1), random(1, *operator.domain.plane_shape)
        data = random(*operator.forward(image).shape)
        np.testing.assert_allclose(operator.adjoint(data).ravel(), matrix.T @ data.ravel(), atol=1e-4)
        fidelity = Squared(operator, data, np.ones(data.shape, bool), 1)
        fitted = [fidelity.fit(image, 2) for _ in range(40)][-1]
        expected = np.linalg.solve(
            2 * matrix.T @ matrix + np.eye(image.size), 2 * matrix.T @ data.ravel() + image.ravel()
        )
        np.testing.assert_allclose(fitted.ravel(), expected, atol=1e-3)


def test_hadamard_transform():
    rows = random(3, 64)
    expected = rows @ linalg.hadamard(64)
    butterflies(rows)
    np.testing.assert_allclose(rows, expected, atol=1e-4)


def test_stored_measurements_keep_their_meaning():
    measured = nltile.Sensing((4, 4), 0.25, 7).measure(np.arange(16).reshape(4, 4))
    assert measured.tolist() == [[30, 4, 4, -0.5]]


@pytest.mark.parametrize("model", MODELS)
def test_every_model_beats_filtered_back_projection(model):
    data = noisy(SINOGRAM, 50)
    plain = transform.iradon(data.T, ANGLES, 48, circle=False)
    assert (
        psnr(nltile.tomography(data, ANGLES, size=48, sigma=50, model=model), SLICE)
        > psnr(plain, SLICE) + 0.5
    )


@pytest.mark.parametrize("model", MODELS)
def test_every_model_recovers_across_blocks_and_tiles(model, monkeypatch):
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


def spotted():
    clean = np.tile(grey(200, 200)[100:106, 100:105] * 2, (12, 14))
    spots = np.zeros(clean.shape, bool)
    spots[[10, 11, 40, 55, 55], [20, 20, 8, 50, 51]] = True
    return clean, clean + 120 * spots, spots


def test_tv_l1_finds_defects_that_inpaint_mends(here, client):
    clean, image, spots = spotted()
    save_zarr("spots.zarr", image)
    command = [
        "decompose",
        "spots.zarr",
        "regular.zarr",
        "--residual",
        "rest.zarr",
        "--mask-out",
        "mask.png",
        *on(client),
    ]
    assert cli(*command).code == 0
    np.testing.assert_allclose(level("regular.zarr") + level("rest.zarr"), image, atol=1e-3)
    assert np.array_equal(nltile.denoise("mask.png", sigma=0) > 0, spots)
    assert psnr(nltile.inpaint(image, "mask.png"), clean) > 55
    assert cli(*command).code == 0
    assert_refused(cli("decompose", "spots.zarr", "other.zarr", *command[3:]), "rest.zarr", "different job")
    assert not (here / "other.zarr").exists()


def test_tv_g_removes_noise_and_keeps_the_texture():
    clean, _, _ = spotted()
    image, inner = noisy(clean, 4), np.s_[12:-12, 12:-12]  # at the border, the texture has too few repeats
    regular, residual = nltile.decompose(image, split="g")
    np.testing.assert_allclose(regular + residual, image, atol=1e-3)
    assert psnr(regular[inner], clean[inner]) > psnr(image, clean) + 4


def test_edge_and_isotropy_maps(here):
    image = noisy(np.where(np.arange(60) < 30, 50, 200) * np.ones((60, 1)), 10)
    nltile.denoise(image, sigma=10, model="ms-tv", out="a.zarr", edges="edges.zarr", tile=32)
    assert level("edges.zarr")[:, 29].max() < 0.5 < 0.8 < level("edges.zarr")[:, :25].mean()
    line = noisy(np.where(np.arange(60) == 30, 200, 50) * np.ones((60, 1)), 10)
    nltile.denoise(line, sigma=10, model="rnltv", out="b.zarr", isotropy="isotropy.zarr")
    assert level("isotropy.zarr")[:, 30].min() > 3 * level("isotropy.zarr")[10:50, 10:20].mean()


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
