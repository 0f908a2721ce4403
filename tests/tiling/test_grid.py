"""Properties of grids, for any sizes."""

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from nltile.tiling.box import Box, Halo
from nltile.tiling.grid import Grid

halos = st.builds(Halo, st.integers(0, 4), st.integers(0, 24), st.integers(0, 24))


@st.composite
def grids(draw):
    """Of one or two volumes, from any corner."""
    period, times = draw(st.integers(1, 7)), draw(st.integers(1, 2))
    top, left = draw(st.integers(0, 9)), draw(st.integers(0, 9))
    height, width = draw(st.integers(1, 60)), draw(st.integers(1, 60))
    box = Box((0, top, left), (period * times, top + height, left + width))
    return Grid(box, draw(st.integers(8, 70)), draw(st.integers(1, 5)), period)


def tiles(grid):
    return [grid[index] for index in range(len(grid))]


@given(grids())
@example(Grid(Box.of((1, 1)), 8))
@example(Grid(Box((5, 3, 0), (7, 9, 500)), 16, 3, 8))
def test_cores_cover_each_pixel_once_and_stay_in_one_volume(grid):
    covered = np.zeros(grid.box.shape, int)
    for tile in tiles(grid):
        covered[tile.core.within(grid.box)] += 1
        assert tile.core.volume and len({z // grid.period for z in tile.core.planes}) == 1
    assert (covered == 1).all()


@given(grids(), halos, st.integers(0, 10_000))
def test_touching_finds_the_tiles_that_meet_a_box(grid, halo, pick):
    box = grid[pick % len(grid)].core.grown(halo)
    assert list(grid.touching(box)) == [tile for tile in tiles(grid) if (tile.core & box).volume]


@given(grids(), grids(), halos, st.integers(0, 10_000))
def test_flags_pass_to_the_tiles_that_are_read(grid, readers, halo, seed):
    flags = np.random.default_rng(seed).random(len(readers)) < 0.2
    boxes = [tile.core.grown(halo) for tile in tiles(readers) if flags[tile.index]]
    expected = [any((tile.core & box).volume for box in boxes) for tile in tiles(grid)]
    assert grid.read_by(readers, flags, halo).tolist() == expected
