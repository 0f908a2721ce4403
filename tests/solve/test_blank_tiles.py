"""Work that is skipped."""

import numpy as np
import pytest

import nltile
from nltile.models.groups import Groups
from tests.helpers import grey, noisy


@pytest.mark.parametrize("blank", [7, np.nan])
def test_blank_tiles_are_skipped(blank, monkeypatch):
    image, calls = np.full((40, 1000), blank, np.float32), []
    image[:, :60] = noisy(grey(40, 60))
    for name, real in {"denoise": Groups.denoise, "invert": Groups.invert}.items():
        monkeypatch.setattr(Groups, name, lambda *given, real=real: calls.append(1) or real(*given))
    for result in (
        nltile.denoise(image, sigma=20, tile=250),
        nltile.deblur(image, "box:3", sigma=20, tile=250),
    ):
        np.testing.assert_allclose(result[:, 250:], image[:, 250:], atol=1e-4)
    assert len(calls) == 2
