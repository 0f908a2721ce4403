"""Each part against dense matrices or a formula."""

import numpy as np
import pytest
from scipy import linalg, signal

from nltile.stripes import columns
from nltile.stripes.blocks import block_spans
from nltile.stripes.chain import autoregressive, precision
from nltile.stripes.shear import slanted, upright
from nltile.stripes.streaks import Knots, _chain
from nltile.tiling.box import Box


def dense(diagonals):
    lower = sum(np.diag(row[: len(row) - lag], -lag) for lag, row in enumerate(diagonals))
    return lower + np.tril(lower, -1).T


def test_an_autoregressive_precision_inverts_the_covariance_of_its_process():
    taps = [2, -1.8, 0.6, 0.2]
    response = signal.lfilter([1], taps, np.eye(1, 500)[0])
    covariance = linalg.toeplitz([response[lag:] @ response[: 500 - lag] for lag in range(12)])
    np.testing.assert_allclose(dense(autoregressive(np.array(taps), 12)) @ covariance, np.eye(12), atol=1e-9)


def test_the_prior_has_the_variance_and_the_correlation_of_its_sample():
    sample = signal.lfilter([3], [1, 0.6], np.random.default_rng(0).normal(size=(200, 300)))
    covariance = np.linalg.inv(dense(precision(sample, 2, 2)))[150, 150:152]
    np.testing.assert_allclose(covariance, 2 * 9 / (1 - 0.36) * np.array([1, -0.6]), rtol=0.05)


def test_the_chain_minimises_the_weighted_misfit_of_the_steps_plus_the_prior():
    rng, rows, width = np.random.default_rng(0), 11, 9
    weights, steps = rng.random((2, rows, width - 1))
    across, along = autoregressive(np.array([1, -0.5, 0.2]), width), autoregressive(np.array([1, -0.7]), 4)
    knots = Knots(rows, 4)
    found = _chain(across, along).most_probable(knots.normal(weights), knots.gathered(weights * steps))
    hats = np.array([np.interp(np.arange(rows) + 0.5, [0, 4, 8, 12], unit) for unit in np.eye(4)]).T
    forward = np.kron(hats, np.diff(np.eye(width), axis=0))
    normal = forward.T * weights.ravel() @ forward + np.kron(dense(along), dense(across))
    expected = np.linalg.solve(normal, forward.T @ (weights * steps).ravel()).reshape(4, width)
    np.testing.assert_allclose(found, expected, atol=1e-4)
    np.testing.assert_allclose(knots.spread(found), hats @ expected, atol=1e-4)


@pytest.mark.parametrize("slope", [0.3, -1.0])
def test_slanted_waves_stand_upright_and_go_back(slope):
    y, x = np.indices((20, 60))
    waves = np.sin(0.9 * (x - slope * y)).astype(np.float32)
    stood = upright(waves, slope)
    assert np.ptp(stood[:, 24:56], axis=0).max() < 0.03
    np.testing.assert_allclose(slanted(np.nan_to_num(stood), slope, 60)[:, 6:-6], waves[:, 6:-6], atol=0.03)


@pytest.mark.parametrize("size", [1, 112, 113, 577, 1500])
def test_the_blocks_windows_sum_to_one(size):
    for spans in block_spans((size, size), Box.of((size, size)), 8):
        total = np.zeros(size)
        for span in spans:
            total[span.start : span.stop] += span.window
        np.testing.assert_allclose(total, 1, atol=1e-6)


def test_the_sums_of_two_halves_give_the_gains_that_neither_half_shows():
    rng = np.random.default_rng(0)
    gain, offset = rng.normal(0, 0.05, 200), rng.normal(0, 0.02, 200)
    halves = [level * (1 + gain) + offset + rng.normal(0, 0.003, (64, 200)) for level in (-0.4, 0.4)]
    found = columns.profile(sum(columns.sums(half.astype(np.float32)) for half in halves))
    assert np.std(found[0] - offset) < 0.15 * 0.02
    assert np.std(found[1] - gain) < 0.15 * 0.05


def test_very_sure_steps_do_not_break_the_solver():
    rng = np.random.default_rng(0)
    offset = rng.normal(0, 0.02, 2000)
    plane = np.linspace(-0.5, 0.5, 64)[:, None] + offset + rng.normal(0, 0.001, (64, 2000))
    found = columns.profile(1e6 * columns.sums(plane.astype(np.float32)))  # as of 64 million rows
    assert np.sqrt(np.mean((found[0] - offset) ** 2)) < 0.1 * 0.02
