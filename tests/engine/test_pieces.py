"""Pieces in scratch, for any sizes."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from nltile.engine.pieces import Pieces
from nltile.images.folder import MemoryFolder
from nltile.tiling.box import Halo
from tests.tiling.test_grid import grids

halos = st.builds(Halo, st.integers(0, 4), st.integers(0, 24), st.integers(0, 24))


def tiles(grid):
    return [grid[index] for index in range(len(grid))]


@given(grids(), halos, halos)
def test_pieces_of_one_image_blend_back_into_it(grid, feather, halo):
    image = np.random.default_rng(0).random((2, *grid.box.shape), np.float32)
    pieces = Pieces(MemoryFolder(), "round", grid, 2, feather)
    for tile in tiles(grid):
        pieces.write(tile, image[grid.around(tile.core, feather).within(grid.box)])
    for box in (grid.box, grid.around(grid[len(grid) // 2].core, halo)):
        np.testing.assert_allclose(pieces.read(box), image[box.within(grid.box)], atol=1e-5)
