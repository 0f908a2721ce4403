"""A region of a result is that part of the whole result."""

import numpy as np
import pytest
import zarr

import nltile
from nltile.run import in_memory
from tests import problems
from tests.helpers import (
    as_bytes,
    assert_refused,
    cli,
    colour,
    grey,
    in_turn,
    level,
    meddling,
    noisy,
    on,
    save_zarr,
)

SEAM = 0.25  # RMS, in grey levels


def rms(a, b):
    assert a.shape == b.shape
    return np.sqrt(np.mean((a.astype(float) - b) ** 2))


def test_exact_denoising_gives_the_same_bits():
    scan = as_bytes(noisy(colour(300, 600)))
    assert np.array_equal(nltile.denoise(scan, region="101:190,333:"), nltile.denoise(scan)[101:190, 333:])


@pytest.mark.parametrize(
    ("problem", "model"),
    in_turn([*problems.TASKS, problems.photons, problems.constrained], ["nltv", "groups"]),
)
def test_every_task(problem, model):
    _, restore = problem(96 if problem is problems.tomography else 256)
    options = {"model": model, "preset": "fast"}
    assert rms(restore(region="3:24,71:90", **options), restore(**options)[3:24, 71:90]) < SEAM


@pytest.mark.parametrize("options", [{"model": "nltv"}, {"fidelity": "constrained"}])
def test_the_weight_comes_from_the_whole_image(options):
    """The region is flat, and so is all that its halo sees. The rest is not."""
    clean = grey(48, 1200)
    clean[:, :1000] = clean[:, :1000] / 20 + 100
    image = noisy(clean, 10)
    image[:, 1000:] = noisy(clean, 25)[:, 1000:]
    options |= {"sigma": 10, "preset": "fast"}
    whole = nltile.denoise(image, **options)[:, :40]
    assert rms(nltile.denoise(image, region=":,:40", **options), whole) < 0.01
    assert rms(nltile.denoise(image[:, :1000], **options)[:, :40], whole) > 0.1


@pytest.mark.lengthy
def test_the_middle_of_a_wide_hole():
    y, x = np.indices((2, 420, 440), np.float32)[1:]
    holes = (abs(y - 210) < 200) & (abs(x - 220) < 210)
    image = np.where(holes, np.nan, 0.3 * x + [[[0.2]], [[-0.2]]] * y + 90)
    options = {"axes": "zyx", "preset": "fast"}
    whole = nltile.inpaint(image, **options)[:, 150:170, 260:300]
    assert rms(nltile.inpaint(image, region="150:170,260:300", **options), whole) < SEAM


@pytest.mark.lengthy
def test_blocks_of_measurements_meet_without_seams_in_later_rounds():
    _, restore = problems.recover(256)
    options = {"model": "nltv", "preset": "fast"}
    assert rms(restore(tile=128, **options), restore(**options)) < SEAM


def test_pieces_of_a_large_image_go_to_disk(tmp_path, monkeypatch):
    image = noisy(grey(100, 100))
    options = {"model": "nltv", "region": "0:9,0:9", "work_dir": tmp_path}
    expected = nltile.denoise(image, **options)
    monkeypatch.setattr(in_memory, "memory", lambda: 100_000)
    seen = []
    with meddling("round-1", lambda: seen.extend(tmp_path.rglob("*.f32"))):
        assert np.array_equal(nltile.denoise(image, **options), expected)
    assert seen and not list(tmp_path.iterdir())


def test_a_stored_region_is_planned_resumed_and_repaired(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    image = noisy(grey(200, 700))
    save_zarr("in.zarr", image)
    options = {"model": "nltv", "tile": 100, "region": "150:190,330:690"}
    command = ["denoise", "in.zarr", "out.zarr", *(f"--{name}={value}" for name, value in options.items())]
    assert "14 tiles in the first round" in cli(*command, "--dry-run").out
    with meddling("round-2", lambda: 1 / 0), pytest.raises(ZeroDivisionError):
        nltile.denoise("in.zarr", out="out.zarr", **options)
    assert "15 of 18 tiles, round 2 of 2" in cli("status", "out.zarr").out
    assert cli(*command, *on(client)).code == 0
    result = level("out.zarr")
    assert rms(result, nltile.denoise(image, model="nltv")[150:190, 330:690]) < SEAM
    half = level("out.zarr", 1)
    for shard in ("0/c/0/3", "1/c/0/1"):
        (tmp_path / "out.zarr" / shard).unlink()
    assert cli("resume", "out.zarr", *on(client)).code == cli("report", "out.zarr").code == 0
    assert np.array_equal(level("out.zarr"), result) and np.array_equal(level("out.zarr", 1), half)


@pytest.mark.parametrize("task", ["denoise", "inpaint", "upscale"])
def test_some_planes_of_a_stack(task):
    stack = noisy(np.stack([np.roll(grey(40, 48), 9 * n) for n in range(4)]), 10)
    options = {"denoise": {"model": "tv"}, "upscale": {"factor": 2}}.get(task, {}) | {
        "axes": "zyx",
        "preset": "fast",
    }
    if task == "inpaint":
        stack[2, 10:14, 20:24] = np.nan
    restore = getattr(nltile, task)
    assert (
        rms(restore(stack, region="2:3,5:30,8:", **options), restore(stack, **options)[2:3, 5:30, 8:]) < SEAM
    )


def test_the_residual_of_some_planes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stack = noisy(np.stack([grey(20, 24)] * 4))
    nltile.decompose(stack, axes="zyx", region="1:3,:,4:", out="regular.zarr", residual="rest.zarr")
    np.testing.assert_allclose(level("regular.zarr") + level("rest.zarr"), stack[1:3, :, 4:], atol=1e-3)


@pytest.mark.parametrize(
    ("region", "words"),
    [
        ("0:4,:,:", "within the result's 0:3,0:8,0:9"),
        ("2:2,:,:", "empty"),
        ("1:2,:,:", "both t and z"),
        ("1,:,:", "planes first"),
    ],
)
def test_planes_that_cannot_be_had(region, words, tmp_path):
    scan = save_zarr(tmp_path / "in.zarr", np.ones((2, 3, 8, 9)))
    assert_refused(cli("denoise", scan, tmp_path / "out.zarr", "--axes=tzyx", "--region", region), words)


def test_further_outputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    image = noisy(grey(60, 70))
    nltile.decompose(image, region="11:40,23:", out="regular.zarr", residual="rest.zarr")
    np.testing.assert_allclose(level("regular.zarr") + level("rest.zarr"), image[11:40, 23:], atol=1e-3)
    flags = ["--region", "0:9,0:9", "--model", "ms-tv", "--edges", "edges.zarr"]
    assert_refused(cli("denoise", "rest.zarr", "out.zarr", *flags), "edges map", "region")


@pytest.mark.filterwarnings("ignore:.*chunks are absent")
def test_a_region_of_a_terapixel_counts_only_its_own_tiles(tmp_path):
    scan = zarr.create_array(tmp_path / "in.zarr", shape=(10**6, 10**6), chunks=(256, 256), dtype="uint8")
    scan[500_000:500_040, :40] = 7
    assert (nltile.denoise(scan, sigma=0, tile=16, region="500000:500040,:40") == 7).all()
    assert_refused(cli("denoise", tmp_path / "in.zarr", tmp_path / "o.zarr", "--tile=16"), "over the limit")
