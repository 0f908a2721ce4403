"""The first run."""

import pytest
from PIL import Image

from tests.helpers import cli


@pytest.mark.lengthy
def test_demo(tmp_path):
    ran = cli("demo", tmp_path)
    before, after = (float(line.split()[2]) for line in ran.out.splitlines() if line.startswith("PSNR"))
    assert after > before + 9 and "Dashboard: http://127.0.0.1:" in ran.err
    assert Image.open(tmp_path / "before-after.png").size == (1024, 512)
