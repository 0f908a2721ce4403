"""The diffraction integral, against closed forms and against an FFT of the pupil."""

import numpy as np
import pytest
from scipy import signal, special

from nltile.operators.diffraction import Microscope
from tests.points import cone


def test_a_low_aperture_gives_airys_disk_and_a_sinc_along_the_axis():
    radii, defocus = np.arange(0, 20, 0.1), np.arange(0, 600, 10.0)
    light = Microscope(0.05, 1.0, 0.5).intensity(radii, defocus)
    light /= light[0, 0]
    v = 2 * np.pi * 0.05 / 0.5 * radii[1:]
    np.testing.assert_allclose(light[0, 1:], (2 * special.j1(v) / v) ** 2, atol=2e-3)
    np.testing.assert_allclose(light[:, 0], np.sinc(defocus * 0.05**2 / 0.5 / 2) ** 2, atol=2e-3)


@pytest.mark.parametrize("pixel", [1, 7])
def test_a_high_aperture_gathered_over_each_pixel(pixel):
    kernel = Microscope(1.4, 1.515, 0.52).kernel((0.25, 0.03 * pixel, 0.03 * pixel), (3, 5, 5))
    fine = cone((7, 11 * pixel, 11 * pixel), (0.25, 0.03, 0.03), 1.4, 1.515, 0.52, side=384)
    expected = fine.reshape(7, 11, pixel, 11, pixel).sum(axis=(2, 4))
    np.testing.assert_allclose(kernel / kernel.max(), expected / expected.max(), atol=0.01)


def test_every_plane_of_a_widefield_psf_has_the_same_light():
    sums = Microscope(1.2, 1.333, 0.52).kernel((0.4, 0.3, 0.3), (4, 99, 99)).sum(axis=(1, 2))
    assert len(sums) == 9 and np.ptp(sums) < 0.02 * sums.mean()  # the outermost rings miss the box


def test_a_confocal_psf_is_the_excitation_times_the_emission_through_the_pinhole():
    voxel = (0.3, 0.025, 0.025)
    kernel = Microscope(1.2, 1.333, 0.6, 0.488, 1.5).kernel(voxel, (2, 15, 15))
    pinhole = np.clip(1.5 * 0.61 * 0.6 / 1.2 / 0.025 + 0.5 - np.hypot(*np.ogrid[-20:21, -20:21]), 0, 1)
    seen = signal.fftconvolve(cone((5, 71, 71), voxel, 1.2, 1.333, 0.6, 384), pinhole[None], "valid")
    expected = seen * cone((5, 31, 31), voxel, 1.2, 1.333, 0.488, 384)
    np.testing.assert_allclose(kernel / kernel.max(), expected / expected.max(), atol=0.01)
