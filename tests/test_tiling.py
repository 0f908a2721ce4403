"""Properties of tiles and blending, for any sizes."""

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from nltile.engine.pieces import Pieces, blending_window
from nltile.engine.plan import Plan
from nltile.images.folder import MemoryFolder
from nltile.tiling.box import Box
from nltile.tiling.grid import Grid

sizes, sides, widths = st.integers(1, 90), st.integers(4, 70), st.integers(0, 24)


@given(st.integers(1, 3), sizes, sizes, sides, widths)
@example(1, 1, 1, 8, 20)
@example(1, 3, 500, 16, 100)
def test_write_boxes_cover_each_pixel_once(planes, height, width, side, halo):
    grid, covered = Grid(planes, Box.plane(0, 0, height, width), side), np.zeros((planes, height, width), int)
    for index in range(len(grid)):
        tile = grid[index]
        covered[tile.plane][tile.core.in_plane(grid.image)] += 1
        frame = Plan(grid, halo, 3, 2, 1, 1).frame(tile)
        assert tile.core.area > 0
        assert frame.read == tile.core.grown(halo + 3) & grid.image
    assert (covered == 1).all()


@given(sizes, sides, widths)
@example(1, 8, 8)
@example(500, 7, 24)
def test_windows_sum_to_one(size, side, feather):
    positions, total = np.arange(size), 0
    for start in range(0, size, side):
        stop = min(start + side, size)
        window = blending_window(start, stop, size, feather, positions)
        assert (window >= 0).all() and not window[
            (positions < start - feather) | (positions >= stop + feather)
        ].any()
        total = total + window
    np.testing.assert_allclose(total, 1, atol=1e-6)


@given(sizes, sizes, st.integers(8, 70), st.integers(0, 12), widths)
@example(1, 1, 8, 8, 24)
@example(3, 500, 16, 8, 40)
def test_pieces_of_one_image_blend_back_into_it(height, width, side, feather, halo):
    image = np.random.default_rng(0).random((2, height, width), np.float32)
    grid = Grid(1, Box.of(image.shape), side)
    pieces = Pieces(MemoryFolder(), "round", grid, feather, 2)
    for tile in grid.touching(0, grid.image):
        pieces.write(tile, image[(tile.core.grown(feather) & grid.image).in_plane(grid.image)])
    for box in (grid.image, grid[len(grid) // 2].core.grown(halo) & grid.image):
        np.testing.assert_allclose(pieces.read(0, box), image[box.in_plane(grid.image)], atol=1e-5)


@given(sizes, sizes, sides, st.integers(0, 100), st.integers(0, 10_000))
def test_tiles_around_a_tile_are_those_that_it_reads(height, width, side, distance, pick):
    grid = Grid(2, Box.plane(0, 0, height, width), side)
    tile = grid[pick % len(grid)]
    expected = [
        n
        for n in range(len(grid))
        if grid[n].plane == tile.plane and (grid[n].core & tile.core.grown(distance)).area
    ]
    assert np.flatnonzero(grid.around(np.arange(len(grid)) == tile.index, distance)).tolist() == expected
