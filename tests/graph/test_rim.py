"""Filling holes from the rim."""

import numpy as np

from nltile.graph.rim import filled_from_rim
from nltile.kernels.rim import fill_from_matches
from nltile.kernels.simd import buffer


def random(*shape):
    return np.random.default_rng(sum(shape)).standard_normal(shape, np.float32)


def test_matches_on_known_pixels():
    image, known, taps = (
        random(2, 30, 48),
        (random(30, 48) > -0.5).astype(np.float32),
        np.float32([0.2, 0.6, 0.2]),
    )
    y, x = 14, 22
    known[y, x] = 0
    out = np.zeros((2, 1), np.float32)
    fill_from_matches(image, known, np.array([y * 48 + x]), taps, 0.5, buffer(5, 16), out)
    own, found = np.outer(taps, taps) * known[y - 1 : y + 2, x - 1 : x + 2], []
    for v, u in np.argwhere(known[y - 2 : y + 3, x - 8 : x + 8]) + np.array([y - 2, x - 8]):
        shared = own * known[v - 1 : v + 2, u - 1 : u + 2]
        squares = (image[:, y - 1 : y + 2, x - 1 : x + 2] - image[:, v - 1 : v + 2, u - 1 : u + 2]) ** 2
        if shared.sum() >= own.sum() / 2:
            found.append([(shared * squares.mean(axis=0)).sum() / shared.sum(), *image[:, v, u]])
    distances, values = np.array(found)[:, 0], np.array(found)[:, 1:]
    weights = np.maximum(1 - (distances - distances.min()) / (4 * 0.25 + 2 * distances.min()), 0) ** 4
    np.testing.assert_allclose(out[:, 0], weights @ values / weights.sum(), atol=1e-4)


def test_the_rim_carries_a_texture_into_a_hole():
    texture = np.tile(50 * random(1, 6, 7), (1, 12, 10))
    missing = np.pad(np.ones((20, 22), bool), ((26, 26), (24, 24)))
    np.testing.assert_allclose(filled_from_rim(texture * ~missing, missing, 5), texture, atol=0.01)
