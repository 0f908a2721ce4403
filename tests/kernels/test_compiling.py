"""The cache of compiled kernels."""

import os
import subprocess
import sys

import pytest
from PIL import Image

from tests.helpers import as_bytes, colour, noisy

SCAN = as_bytes(noisy(colour(300, 600)))


@pytest.mark.lengthy
def test_a_first_run_says_that_it_is_compiling(tmp_path):
    Image.fromarray(SCAN[:50, :50, 0]).save(tmp_path / "in.png")
    command = [
        sys.executable,
        "-m",
        "nltile",
        "denoise",
        tmp_path / "in.png",
        tmp_path / "out.png",
        "--model=nlmeans",
        "--overwrite",
    ]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    logs = [
        subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stderr
        for _ in range(2)
    ]
    assert ["Compiling" in log for log in logs] == [True, False]
