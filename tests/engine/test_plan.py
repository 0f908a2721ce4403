"""The tiles that a volume gets by default."""

from dataclasses import dataclass

import pytest
import zarr

from nltile.engine.plan import Plan
from nltile.images.header import Header
from nltile.tiling.box import Box, Halo
from tests.engine.recipes import Blurring
from tests.helpers import cli


@dataclass(frozen=True)
class Sized(Blurring):
    bytes_per_pixel: int = 36


def planned(shape, halo, size=36, rounds=1, tile=None):
    header = Header(dict(zip("tzyx"[-len(shape) :], shape, strict=True)), "uint16")
    return Plan.of(header, Sized(1, rounds, Halo(*halo), size), tile)


@pytest.mark.parametrize("side", [512, 1024, 20_000])
@pytest.mark.parametrize("halo", [(30, 30, 30), (30, 30, 55)])
def test_denoising_gets_cubes_of_256(side, halo):
    plan = planned((side,) * 3, halo)
    assert (plan.grid.depth, plan.grid.side) == (256, 256) and plan.worker_bytes < 2e9


@pytest.mark.parametrize("shape", [(1024, 1024, 1024), (50, 4000, 4000), (3000, 90, 90), (3, 200, 700, 500)])
@pytest.mark.parametrize("rounds", [1, 3])
def test_deconvolution_stays_under_two_gigabytes(shape, rounds):
    assert planned(shape, (40, 60, 60), 120, rounds).worker_bytes < 2e9


def test_a_halo_as_deep_as_the_stack_gets_the_whole_depth():
    plan = planned((75, 2000, 2000), (75, 60, 60), 120)
    assert plan.grid.depth == 75 and plan.worker_bytes < 2e9


def test_a_small_volume_is_split_only_where_that_costs_little():
    assert len(planned((100, 400, 400), (4, 4, 4)).grid) >= 4
    assert len(planned((60, 150, 150), (40, 60, 60)).grid) == 1


def test_where_nothing_fits_a_tile_is_not_nearly_all_halo():
    plan = planned((300, 4000, 4000), (300, 150, 150), 120)
    assert plan.worker_bytes > 2e9 and plan.grid.depth == 300 and 96 <= plan.grid.side <= 256


def test_a_given_tile_is_a_cube_and_planes_keep_their_tiles():
    assert planned((300, 999, 999), (9, 9, 9), tile=100).grid.shape == (3, 10, 10)
    assert planned((300, 4096, 4096), (0, 9, 9)).grid.shape == (300, 2, 2)


@pytest.mark.parametrize("region", [None, Box((0, 20, 0), (42, 29, 17))])
def test_the_work_is_what_the_tiles_read(region):
    plan = planned((2, 21, 30, 19), (2, 5, 3), tile=8)
    plan = plan.narrowed(region) if region else plan
    assert plan.work() == sum(plan.frame(plan.grid[n], 0).read.volume for n in range(len(plan.grid)))


@pytest.mark.parametrize(
    ("shape", "halo", "size", "side"),
    [
        ((32_768, 32_768), 130, 43, 4096),
        ((8192, 8192), 130, 43, 4096),
        ((8, 4096, 4096), 130, 43, 4096),
        ((6000, 6000), 130, 43, 2048),  # too few to share out
        ((32_768, 32_768), 45, 43, 2048),  # little to save
        ((32_768, 32_768), 130, 52, 2048),  # over the budget
    ],
)
def test_a_plane_gets_wide_tiles_only_where_they_pay(shape, halo, size, side):
    assert planned(shape, (0, halo, halo), size).grid.side == side


@pytest.mark.lengthy
def test_the_default_denoiser_gets_wide_tiles_on_a_grey_gigapixel(tmp_path):
    zarr.create_array(tmp_path / "in.zarr", shape=(32_768, 32_768), dtype="uint8", chunks=(512, 512))
    ran = cli("denoise", tmp_path / "in.zarr", tmp_path / "out.zarr", "--sigma", 25, "--dry-run")
    assert "64 of 4096 px" in ran.out
