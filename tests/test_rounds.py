"""What happens between rounds: pieces are blended, and the global parameters are updated."""

from dataclasses import dataclass

import numpy as np
import pytest

import nltile
from nltile.models import variational
from nltile.models.protocol import Model
from nltile.models.registry import MODELS
from tests.helpers import grey, noisy


@dataclass(frozen=True)
class Patchwork(Model):
    """A model whose tiles disagree: each is flat, at the sum of its corner's coordinates."""

    rounds = 2
    halo = 4
    invert = None

    def bytes_per_pixel(self, channels):
        return 8

    def denoise(self, noisy, estimate, frame, tuning):
        return np.full((1, *frame.keep.plane_shape), frame.core.top + frame.core.left, np.float32), ()


def test_tiles_that_disagree_meet_in_a_straight_ramp(monkeypatch):
    monkeypatch.setitem(MODELS, "patchwork", Patchwork)
    result = nltile.denoise(noisy(np.zeros((64, 96)), 1), sigma=1, model="patchwork", tile=32)
    down = np.interp(np.arange(64) + 0.5, [24, 40], [0, 32])
    across = np.interp(np.arange(96) + 0.5, [24, 40, 56, 72], [0, 32, 32, 64])
    np.testing.assert_allclose(result - result[0, 0], down[:, None] + across, atol=1e-3)


@pytest.mark.parametrize("weight", [0.3, 1.0])
def test_the_weight_finds_its_way_from_either_side(weight):
    image = noisy(grey(96, 96), 25)

    def distance(rounds):
        parameters = {"weight": weight, "rounds": rounds}
        result = nltile.denoise(image, sigma=25, model="nltv", tile=48, parameters=parameters)
        return abs(np.mean((result - image) ** 2) / 25**2 - variational.DISCREPANCY)

    assert distance(10) < 0.02 < distance(2) / 2


@pytest.mark.parametrize(("weight", "direction"), [(0.3, 1), (1.0, -1)])
def test_h_follows_the_residual_and_is_the_same_for_all_tiles(weight, direction, monkeypatch):
    used, build = [], variational.nearest_graph

    def watched(guide, **options):
        used.append(options["h"])
        return build(guide, **options)

    monkeypatch.setattr(variational, "nearest_graph", watched)
    parameters = {"weight": weight, "rounds": 3}
    nltile.denoise(noisy(grey(96, 96), 25), sigma=25, model="nltv", tile=48, parameters=parameters)
    by_round = np.reshape(used, (3, 4))
    assert not np.ptp(by_round, axis=1).any() and (np.sign(np.diff(by_round[:, 0])) == direction).all()
