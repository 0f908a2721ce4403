"""Texture in wide holes."""

import tracemalloc

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import nltile
from nltile.engine.plan import PROCESS_BYTES
from nltile.solve import inventing
from tests.helpers import as_bytes, cli, files, level, meddling, noisy, psnr, save_zarr


def box(shape, top, left, height, width):
    hole = np.zeros(shape[:2], bool)
    hole[top : top + height, left : left + width] = True
    return hole


def detail(image):
    return image - ndimage.gaussian_filter(image, 2, output=float, axes=(0, 1))


def contrast(result, truth, hole, depth=36):
    return detail(result)[ndimage.distance_transform_edt(hole) > depth].std() / detail(truth)[~hole].std()


def wall(height, width):
    y, x = np.indices((height, width))
    return (70 + 90 * ((y % 19 < 3) | ((x + 22 * (y // 19)) % 44 < 3))).astype(np.float32)


def grain(height, width):
    return 128 + 150 * ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(height, width)), 1.5)


@pytest.fixture
def small_cells(monkeypatch):
    for name, size in {"CELL": 128, "OVERHANG": 16, "MARGIN": 80, "SLOT": 160, "FAR_SEARCH": 64}.items():
        monkeypatch.setattr(inventing, name, size)


@pytest.mark.parametrize("name", ["brick", "gravel", "grass"])
def test_the_middle_has_the_contrast_of_its_surroundings(name):
    truth = getattr(data, name)()
    hole = box(truth.shape, 150, 220, 120, 120)
    result = nltile.inpaint(truth * ~hole, hole)
    assert 0.7 < contrast(result, truth, hole) < 1.3 and np.array_equal(result[~hole], truth[~hole])


@pytest.mark.lengthy
def test_courses_continue_through_cells_tiles_and_borders(small_cells):
    truth = noisy(wall(210, 250)[..., None] * np.float32([1.2, 0.8, 0.6]), 2)
    y, x = np.indices(truth.shape[:2])
    tear = abs(y - 100 - 0.2 * x) < 35
    damaged = np.where(tear[..., None], np.nan, truth)
    whole, tiled = (nltile.inpaint(damaged, preset="fast", tile=tile) for tile in (None, 100))
    assert np.corrcoef(whole[tear, 0], truth[tear, 0])[0, 1] > 0.85
    assert np.array_equal(whole, tiled)


def test_a_hole_far_wider_than_a_cell_sees(small_cells):
    truth = grain(100, 560)
    hole = box(truth.shape, 0, 100, 100, 460)
    far = nltile.inpaint(truth * ~hole, hole)[:, 400:]
    assert 0.7 < detail(far).std() / detail(truth).std() < 1.3 and abs(far.mean() - truth.mean()) < 8


def test_the_fill_is_denoised_with_the_rest():
    truth = wall(170, 170)
    hole = box(truth.shape, 50, 50, 70, 70)
    result = nltile.inpaint(noisy(truth, 15) * ~hole, hole, sigma=15, preset="fast")
    errors = np.abs(result - truth)
    assert np.median(errors[hole]) < 1.3 * np.median(errors[~hole]) < 5


def test_smooth_on_request_and_no_change_to_narrower_holes():
    truth = grain(120, 190)
    wide, narrow = box(truth.shape, 20, 60, 80, 80), box(truth.shape, 20, 20, 44, 150)
    result = nltile.inpaint(truth * ~wide, wide, fill="smooth", preset="fast")
    assert contrast(result, truth, wide, 30) < 0.1
    results = (nltile.inpaint(truth, narrow, fill=fill, preset="fast") for fill in ("smooth", "texture"))
    assert np.array_equal(*results)


def test_each_plane_has_its_own_holes_and_sources():
    stack = np.stack([grain(150, 150), wall(150, 150), wall(150, 150)]).astype(np.float32)
    hole = box((150, 150), 45, 45, 60, 60)
    damaged = np.where([hole, hole, hole | True], np.nan, stack)
    result = nltile.inpaint(damaged, axes="zyx", planes="apart", preset="fast")
    assert 0.7 < contrast(result[0], stack[0], hole, 10) < 1.3 and psnr(result[1], stack[1]) > 35
    assert np.isfinite(result).all()


def test_it_resumes_and_stores_little(small_cells, tmp_path):
    truth = as_bytes(grain(140, 400))
    hole = box(truth.shape, 40, 100, 60, 90)
    paths = save_zarr(tmp_path / "in.zarr", truth), save_zarr(tmp_path / "mask.zarr", hole, chunks=hole.shape)
    out = tmp_path / "out.zarr"

    def interrupt():
        raise KeyboardInterrupt

    with meddling("texture-2", interrupt), pytest.raises(KeyboardInterrupt):
        nltile.inpaint(*paths, tile=128, out=out)
    first = files(tmp_path / "out.zarr.nltile/scratch/texture-1")
    assert sorted(map(len, first.values())) == [4, pytest.approx(4 * 140 * 160, rel=0.001)]
    nltile.inpaint(*paths, tile=128, out=out)
    assert np.array_equal(level(out), nltile.inpaint(truth, hole))


def test_small_tiles_declare_the_memory_of_a_cell(tmp_path):
    truth = as_bytes(grain(200, 200))
    hole = box(truth.shape, 40, 40, 120, 120)
    paths = [save_zarr(tmp_path / name, array) for name, array in (("in.zarr", truth), ("mask.zarr", hole))]
    plan = cli(
        "inpaint", paths[0], tmp_path / "o.zarr", "--mask", paths[1], "--tile", 50, "--dry-run", "--json"
    )
    nltile.inpaint(truth[:99, :99], box((99, 99), 25, 25, 50, 50))  # kernels count as the process's memory
    tracemalloc.start()
    try:
        nltile.inpaint(truth, hole, tile=50)
        assert tracemalloc.get_traced_memory()[1] < plan.json()["worker_bytes"] - PROCESS_BYTES
    finally:
        tracemalloc.stop()
