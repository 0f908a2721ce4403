"""An operator that acts within each plane of a stack."""

import numpy as np

from nltile.operators.mask import Mask
from nltile.solve.stacking import StackedOperator
from nltile.tiling.box import Box


def test_each_plane_is_solved_with_its_own_mask():
    rng, box = np.random.default_rng(0), Box.of((4, 5))
    known, residual = rng.random((2, 3, 4, 5)) < 0.5, rng.random((2, 3, 4, 5), np.float32)
    operator = StackedOperator([Mask(box, known[:, z]) for z in range(3)], box.at(0, 3))
    change, leftover = operator.solver(known)(residual, 0.25)
    np.testing.assert_allclose(change, known * residual / 1.25, atol=1e-6)
    np.testing.assert_allclose(leftover, known * residual - operator.forward(change), atol=1e-6)
