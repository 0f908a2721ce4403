"""Options at their edges, and together."""

import json
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
import tifffile

import nltile
from nltile.models.registry import MODELS, build_model
from nltile.tasks.angle_files import read_angles
from tests.helpers import as_bytes, assert_refused, cli, colour, grey, mosaic, noisy, psnr, save_zarr

CLEAN = grey(96, 96)
HOLES = np.pad(np.ones((4, 6), bool), ((40, 52), (45, 45)))


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def noise_model():
    """Of σ 10, on 8 bits."""
    assert (
        cli("info", save_zarr("first.zarr", noisy(CLEAN, 10, seed=1)), "--noise-out", "noise.json").code == 0
    )
    return "noise.json"


@pytest.mark.parametrize("noise", ["auto", "gaussian", "poisson"])
def test_sigma_zero_means_no_noise_of_any_kind(noise):
    counts = np.random.default_rng(0).poisson(CLEAN).astype(np.uint16)
    assert np.array_equal(nltile.denoise(counts, sigma=0, noise=noise), counts)
    assert np.array_equal(
        nltile.deblur(counts, "box:3", sigma=0, noise=noise), nltile.deblur(counts, "box:3", sigma=0)
    )


@pytest.mark.filterwarnings("error:.*another scale")
def test_inpaint_and_recover_take_a_noise_model(noise_model):
    image, sensing = noisy(CLEAN, 10), nltile.Sensing(CLEAN.shape, 0.5, 0)
    sigma = json.loads(Path(noise_model).read_text())["curves"][0]["sigma"]
    for restore, *given in [
        (nltile.inpaint, image, HOLES),
        (nltile.recover, noisy(sensing.measure(CLEAN), 10), sensing),
    ]:
        assert psnr(restore(*given, noise_model=noise_model), restore(*given, sigma=sigma)) > 45
    save_zarr("in.zarr", image), save_zarr("mask.zarr", HOLES)
    assert cli("inpaint", "in.zarr", "out.tif", "--mask", "mask.zarr", "--noise-model", noise_model).code == 0
    assert psnr(tifffile.imread("out.tif"), CLEAN) > psnr(image, CLEAN) + 4


@pytest.mark.parametrize(
    ("gain", "words"), [(257, "2.. times larger"), (4, "4 times larger"), (1 / 255, "2.. times smaller")]
)
def test_a_noise_model_on_another_scale_is_pointed_out(gain, words, noise_model):
    with pytest.warns(UserWarning, match=f"another scale.* {words}"):
        nltile.denoise(noisy(CLEAN, 10) * gain, noise_model=noise_model)


def test_every_task_and_a_dry_run_point_it_out(noise_model):
    sensing, image = nltile.Sensing(CLEAN.shape, 0.5, 0), noisy(CLEAN, 10) * 257
    for restore, *given in [
        (nltile.inpaint, image, HOLES),
        (nltile.demosaic, noisy(mosaic(colour(96, 96)), 10) * 257, "RGGB"),
        (nltile.recover, sensing.measure(image), sensing),
        (nltile.tomography, image[:12, :48], "0:180"),
    ]:
        with pytest.warns(UserWarning, match="another scale"):
            restore(*given, noise_model=noise_model)
    ran = cli("denoise", save_zarr("in.zarr", image), "out.zarr", "--noise-model", noise_model, "--dry-run")
    assert "another scale" in ran.err


@pytest.mark.filterwarnings("error:.*another scale")
@pytest.mark.parametrize("image", [noisy(CLEAN / 8, 10), noisy(CLEAN, 2), noisy(CLEAN, 40), CLEAN * 0 + 90])
def test_a_darker_quieter_or_blank_scan_is_on_the_same_scale(image, noise_model):
    assert nltile.denoise(image, noise_model=noise_model).shape == image.shape


@pytest.mark.parametrize("model", MODELS)
def test_a_parameter_that_denoising_takes_is_taken_under_an_operator(model):
    extremes = {"h": [0.01, 0.05, 100], "weight": [1e-4, 1e4], "gamma": [1e9], "mu": [1e4], "step": [16]}
    names = {field.name for field in fields(MODELS[model])}
    brief = {name: 1 for name in ("iterations", "rounds") if name in names}
    for name in extremes.keys() & names:
        for value in extremes[name]:
            build_model(model, "fast", {name: value})
            result = nltile.deblur(
                noisy(grey(16, 16), 2), "box:3", sigma=2, model=model, parameters=brief | {name: value}
            )
            assert np.isfinite(result).all()


@pytest.mark.parametrize("nodata", [None, 0])
def test_nan_and_nodata_need_no_mask(nodata):
    clean = colour(96, 96).clip(1, 255)
    image = (
        np.where(HOLES[..., None], np.nan, clean) if nodata is None else as_bytes(clean * ~HOLES[..., None])
    )
    tifffile.imwrite(
        "in.tif", image, photometric="rgb", extratags=[] if nodata is None else [(42113, "s", 0, "0")]
    )
    for grow in (0, 2):
        assert cli("inpaint", "in.tif", "out.tif", "--grow", grow, "--overwrite").code == 0
        result = tifffile.imread("out.tif")
        assert (
            psnr(result, nltile.inpaint(image, HOLES, grow=grow)) > 60
            and psnr(result[HOLES], clean[HOLES]) > 25
        )


def test_without_a_mask_there_must_be_something_to_fill():
    assert_refused(cli("inpaint", save_zarr("in.zarr", as_bytes(CLEAN)), "out.zarr"), "needs a mask")
    with pytest.warns(UserWarning, match="no NaN or nodata"):
        assert np.array_equal(nltile.inpaint(CLEAN), CLEAN)
    with pytest.raises(nltile.InputError, match="Every pixel"):
        nltile.inpaint(CLEAN * np.nan)


def angles_in(text):
    Path("angles.csv").write_text(text)
    return read_angles(Path("angles.csv"))


@pytest.mark.parametrize(
    ("title", "row"),
    [
        ("index,angle", "{n},{a:.1f}"),
        ("", "{n},{a:.1f}"),
        ("", "{n},{a:.0f}"),
        ("", "{m}\t{a}"),
        ("", "{m} {a:.0f}"),
        (",0", "{n},{a}"),
        (",value", "{n},{a:.0f}"),
        ('"frame";"Angle (deg)";"exposure"', "{m};{a};0.2"),
        ("file,angle,note", "p{n}.tif,{a},checked"),
        ("n;Winkel (deg)", "{n};{a:.0f},0"),
        ("theta,time", "{a},{n}"),
        ("2026-12-20", "{a}"),
        ("2theta", "{a}°"),
    ],
)
def test_angles_in_a_table(title, row):
    rows = [row.format(n=n, m=n + 1, a=15.0 * n) for n in range(12)]
    assert angles_in("\n".join([title, *rows])) == [15.0 * n for n in range(12)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        *[
            (f"angle\n{first}\n15\n30", f"Line 2 .*'{first}'")
            for first in ("O.0", "O", "l.5", "0.0deg", "0..5", "0x", "0deg", "nan")
        ],
        ("0,5\n1,5\n2,5", "decimal point"),
        ("angle\n0,000\n1,006\n2,011", "decimal point"),
        ("0,0\n1,1\n2,0\n3,1\n4,2", "decimal point"),
        ("O,O\n1,15.0\n2,30.0", "Line 1"),
        ("0 0.2\n15 0.2\n30 0.2", "several values"),
        ("0,O.0\n1,15.0", "Line 1"),
        ("index,angle\n0,\n1,", "Line 2"),
        ("angles", "no angles"),
    ],
)
def test_angles_that_could_be_misread_are_refused(text, words):
    with pytest.raises(nltile.InputError, match=words):
        angles_in(text)
