"""λ and h follow the whole image's residual."""

import numpy as np
import pytest

import nltile
from nltile.models import variational
from tests.helpers import grey, noisy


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
