import numpy as np
import pytest

from nltile.kernels.banded import empty_bands, solved


@pytest.mark.parametrize(("size", "diagonals"), [(1, 1), (5, 8), (60, 2), (70, 17), (90, 32), (90, 35)])
def test_the_banded_solver_matches_a_dense_one(size, diagonals):
    rng = np.random.default_rng(0)
    root = np.triu(np.tril(rng.normal(size=(size, size))), 1 - diagonals)
    matrix, right = root @ root.T + np.eye(size), rng.normal(size=size)
    bands = empty_bands(size, diagonals)
    for below in range(min(diagonals, size)):
        bands[: size - below, below] = np.diagonal(matrix, -below)
    np.testing.assert_allclose(solved(bands, right), np.linalg.solve(matrix, right), atol=2e-5)
