"""What the group filter's integers must not change."""

import numpy as np

import nltile


def test_slopes_of_many_sigmas_a_pixel_are_still_matched():
    """Across a window, distances overflow 32 bits."""
    y, x = np.indices((96, 96))
    clean = 3000 * np.sin(x / 40) * np.cos(y / 30)
    noisy = clean + np.random.default_rng(0).normal(size=clean.shape)
    assert np.std(nltile.denoise(noisy, sigma=1) - clean) < 0.42
