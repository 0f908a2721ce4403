"""Maps of edges and of isotropy."""

import numpy as np
import pytest

import nltile
from tests.helpers import level, noisy


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_edge_and_isotropy_maps(here):
    image = noisy(np.where(np.arange(60) < 30, 50, 200) * np.ones((60, 1)), 10)
    nltile.denoise(image, sigma=10, model="ms-tv", out="a.zarr", edges="edges.zarr", tile=32)
    assert level("edges.zarr")[:, 29].max() < 0.5 < 0.8 < level("edges.zarr")[:, :25].mean()
    line = noisy(np.where(np.arange(60) == 30, 200, 50) * np.ones((60, 1)), 10)
    nltile.denoise(line, sigma=10, model="rnltv", out="b.zarr", isotropy="isotropy.zarr")
    assert level("isotropy.zarr")[:, 30].min() > 3 * level("isotropy.zarr")[10:50, 10:20].mean()
