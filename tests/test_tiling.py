"""Properties of tiles and blending, for any sizes."""

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from nltile.engine.pieces import Pieces
from nltile.images.folder import MemoryFolder
from nltile.tiling.box import Box, Halo
from nltile.tiling.grid import Grid
from nltile.tiling.windows import windows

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


@given(grids(), grids(), halos, st.integers(1, 2), st.integers(0, 10_000))
def test_flags_pass_to_the_tiles_that_are_read(grid, readers, halo, zoom, seed):
    flags = np.random.default_rng(seed).random(len(readers)) < 0.2
    boxes = [tile.core.scaled(zoom).grown(halo) for tile in tiles(readers) if flags[tile.index]]
    expected = [any((tile.core & box).volume for box in boxes) for tile in tiles(grid)]
    assert grid.read_by(readers, flags, halo, zoom).tolist() == expected


@given(grids(), halos)
def test_windows_sum_to_one_and_end_with_the_feather(grid, feather):
    total = np.zeros(grid.box.shape)
    for tile in tiles(grid):
        volume = grid.volumes(tile.core)
        weights = np.einsum("z,y,x->zyx", *windows(tile.core, volume, feather, volume))
        total[volume.within(grid.box)] += weights
        assert (weights >= 0).all()
        weights[grid.around(tile.core, feather).within(volume)] = 0
        assert not weights.any()
    np.testing.assert_allclose(total, 1, atol=1e-5)


@given(grids(), halos, halos)
def test_pieces_of_one_image_blend_back_into_it(grid, feather, halo):
    image = np.random.default_rng(0).random((2, *grid.box.shape), np.float32)
    pieces = Pieces(MemoryFolder(), "round", grid, 2, feather)
    for tile in tiles(grid):
        pieces.write(tile, image[grid.around(tile.core, feather).within(grid.box)])
    for box in (grid.box, grid.around(grid[len(grid) // 2].core, halo)):
        np.testing.assert_allclose(pieces.read(box), image[box.within(grid.box)], atol=1e-5)
