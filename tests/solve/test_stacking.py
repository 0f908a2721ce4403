"""An operator that acts within each plane of a stack."""

import numpy as np

from nltile.operators.fidelity import Squared
from nltile.operators.mask import Mask
from nltile.solve.stacking import StackedFidelity, StackedOperator
from nltile.tiling.box import Box


def test_each_plane_is_solved_with_its_own_mask():
    rng, box = np.random.default_rng(0), Box.of((4, 5))
    known, data = rng.random((2, 3, 4, 5)) < 0.5, rng.random((2, 3, 4, 5), np.float32)
    masks = [Mask(box, known[:, z]) for z in range(3)]
    steps = [Squared(mask, data[:, z], mask.solver(mask.known), 0.5) for z, mask in enumerate(masks)]
    fitted = StackedFidelity(steps).fit(np.zeros_like(data), 1)
    np.testing.assert_allclose(fitted, known * data / 1.25, atol=1e-6)
    operator = StackedOperator([mask.forward for mask in masks], box.at(0, 3))
    np.testing.assert_array_equal(operator.forward(data), known * data)
