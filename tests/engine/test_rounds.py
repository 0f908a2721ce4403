"""Pieces are blended between rounds."""

from dataclasses import dataclass

import numpy as np

import nltile
from nltile.models.protocol import Model
from nltile.models.registry import MODELS
from nltile.tiling.box import Halo
from tests.helpers import noisy


@dataclass(frozen=True)
class Patchwork(Model):
    """A model whose tiles disagree: each is flat, at the sum of its corner's coordinates."""

    rounds = 2
    halos = Halo.flat(4)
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
