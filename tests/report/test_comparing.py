"""PSNR and SSIM."""

import pytest
from skimage import metrics

from tests.helpers import as_bytes, cli, colour, noisy, save_zarr


def test_compare_agrees_with_scikit_image(tmp_path):
    a = as_bytes(colour(60, 1100))
    b = as_bytes(noisy(a, 10))
    paths = [
        save_zarr(tmp_path / name, image, chunks=(512, 512, 3))
        for name, image in (("a.zarr", a), ("b.zarr", b))
    ]
    scores = cli("compare", *paths, "--json").json()
    assert scores["psnr"] == pytest.approx(metrics.peak_signal_noise_ratio(a, b))
    assert scores["ssim"] == pytest.approx(metrics.structural_similarity(a, b, channel_axis=2))
    assert cli("compare", paths[0], paths[0]).out == "PSNR inf dB\nSSIM 1.0000\n"
