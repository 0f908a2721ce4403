"""The kernels that fill wide holes, against their twins."""

import numpy as np
import pytest

from nltile.kernels.copying import SIDE, add_matches, improve_matches


def patch(image, corner):
    y, x = divmod(corner, image.shape[-1])
    return image[..., y : y + SIDE, x : x + SIDE]


def corners_of(image):
    height, width = image.shape[-2:]
    return np.add.outer(np.arange(height - SIDE + 1) * width, np.arange(width - SIDE + 1)).ravel()


@pytest.fixture
def scene():
    rng = np.random.default_rng(0)
    target, source = rng.random((3, 13, 15), np.float32), rng.random((3, 21, 18), np.float32)
    return rng, target, source, rng.choice(corners_of(source), target[0].size)


def test_a_sweep(scene):
    rng, target, source, matches = scene
    weights, prices = rng.random(target.shape[1:], np.float32), np.full(source[0].size, np.inf, np.float32)
    prices[corners_of(source)] = rng.uniform(1, 1.2, len(corners_of(source)))
    corners, jumps, tries = corners_of(target)[::-1].copy(), rng.integers(-200, 200, 31), 4

    def cost(here, there):
        apart = np.subtract(divmod(there, 18), divmod(here, 15)) - (2, 3)
        squares = patch(weights, here) * (patch(target, here) - patch(source, there)) ** 2
        return prices[there] * (1 + apart @ apart / 30**2) * squares.sum(dtype=float)

    expected = matches.copy()
    for n, here in enumerate(corners):
        steps = ((1, 1), (-1, -1), (15, 18), (-15, -18))
        continued = [expected[here + own] - other for own, other in steps if here + own >= 0]
        for attempt in range(4 - len(continued) + 1, 5 + tries):
            there = continued.pop(0) if continued else expected[here] + jumps[(n * tries + attempt) % 31]
            if there in corners_of(source) and cost(here, there) < cost(here, expected[here]):
                expected[here] = there
    before, costs = matches.copy(), np.zeros(len(matches), np.float32)
    improve_matches(target, weights, source, prices, (2.0, 3.0, 30.0), corners, jumps, tries, matches, costs)
    assert np.array_equal(matches, expected) and np.mean((matches != before)[corners]) > 0.5
    np.testing.assert_allclose(costs[corners], [cost(here, matches[here]) for here in corners], rtol=1e-5)


def test_adding_matches(scene):
    rng, target, source, matches = scene
    corners = corners_of(target)
    votes = rng.random(len(corners), np.float32)
    sums, expected = np.zeros((4, 13, 15), np.float32), np.zeros((4, 13, 15))
    for corner, vote in zip(corners, votes, strict=True):
        patch(expected, corner)[:3] += vote * patch(source, matches[corner])
        patch(expected, corner)[3] += vote
    add_matches(source, corners, matches, votes, sums)
    np.testing.assert_allclose(sums, expected, rtol=1e-5)
