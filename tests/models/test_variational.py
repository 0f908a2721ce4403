"""Parameters under an operator."""

from dataclasses import fields

import numpy as np
import pytest

import nltile
from nltile.models.registry import MODELS, build_model
from tests.helpers import grey, noisy


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("model", MODELS)
def test_a_parameter_that_denoising_takes_is_taken_under_an_operator(model):
    extremes = {"h": [0.01, 0.05, 100], "weight": [1e-4, 1e4], "gamma": [1e9], "mu": [1e4], "step": [16]}
    names = {field.name for field in fields(MODELS[model])}
    brief = {name: 1 for name in ("iterations", "rounds") if name in names}
    for name in extremes.keys() & names:
        for value in extremes[name]:
            build_model(model, "fast", {name: value})
            result = nltile.deblur(
                noisy(grey(16, 16), 2), "box:3", sigma=2, model=model, parameters=brief | {name: value}
            )
            assert np.isfinite(result).all()
