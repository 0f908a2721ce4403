"""Blending windows, for any sizes."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from nltile.tiling.box import Halo
from nltile.tiling.windows import windows
from tests.tiling.test_grid import grids

halos = st.builds(Halo, st.integers(0, 4), st.integers(0, 24), st.integers(0, 24))


def tiles(grid):
    return [grid[index] for index in range(len(grid))]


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
