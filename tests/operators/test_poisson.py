"""An image from its gradients, against dense least squares."""

import numpy as np
from scipy import ndimage

from nltile.operators.poisson import CURL, REACH, SPREAD, integrated


def test_it_minimises_its_energy():
    rng = np.random.default_rng(0)
    smooth, copy, down, across = rng.normal(0, 5, (4, 13, 17)).astype(np.float32)
    down, across = down[:-1], across[:, :-1]
    hole = np.hypot(*np.indices((13, 17)) - 3) < 8  # it meets two borders
    curl = down[:, 1:] - down[:, :-1] - across[1:] + across[:-1]
    pull = ndimage.gaussian_filter((np.pad(curl, (0, 1)) * hole / CURL) ** 2, SPREAD)

    def residuals(values):
        plane = smooth.astype(float)
        plane[hole] = values
        gradients = np.diff(plane, axis=0) - down, np.diff(plane, axis=1) - across
        parts = *gradients, (plane - smooth) / REACH, pull**0.5 * (plane - copy)
        return np.concatenate([part.ravel() for part in parts])

    at_zero = residuals(0)
    matrix = np.stack([residuals(unit) - at_zero for unit in np.eye(hole.sum())], axis=1)
    result = integrated(smooth, hole, copy, down, across)
    np.testing.assert_allclose(result[hole], np.linalg.lstsq(matrix, -at_zero, rcond=None)[0], atol=0.05)
    assert np.array_equal(result[~hole], smooth[~hole])
