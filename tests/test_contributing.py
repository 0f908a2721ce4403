"""The worked example of docs/contributing.md, applied to a copy of the package."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from tests.helpers import as_bytes, grey, noisy, psnr

ROOT = Path(__file__).parents[1]
BLOCKS = re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / "docs/contributing.md").read_text("utf-8"), re.M | re.S)


def apply(kind, text):
    head, _, body = text.partition("\n")
    path = Path(head.split()[-1])
    if kind == "python":
        path.write_text(body, "utf-8")
    for hunk in body.split("@@\n") if kind == "diff" else ():
        lines = hunk.splitlines(keepends=True)
        before = "".join(line[1:] for line in lines if line[0] != "+")
        source = path.read_text("utf-8")
        assert source.count(before) == 1, before
        path.write_text(source.replace(before, "".join(line[1:] for line in lines)), "utf-8")


@pytest.mark.lengthy
def test_the_worked_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "nltile", "nltile")
    shutil.copy(ROOT / "pyproject.toml", ".")
    for kind, text in BLOCKS[:-1]:
        apply(kind, text)
    clean = grey(64, 80)
    frame = np.where(np.arange(64)[:, None] % 2, clean, np.roll(clean, 9, axis=1))
    for name, image in {"noisy": noisy(clean, 15), "frame": frame}.items():
        Image.fromarray(as_bytes(image)).save(f"{name}.png")
    for line in [*BLOCKS[-1][1].splitlines(), "ruff check nltile", "mypy"]:
        words = shlex.split(line)
        words = words[1:] if words[0] == "python" else ["-m", *words]
        subprocess.run([sys.executable, *words], check=True, env=os.environ | {"PYTHONPATH": str(tmp_path)})
    result = {path.stem: np.asarray(Image.open(path), float) for path in tmp_path.glob("*.png")}
    assert psnr(result["clean"], clean) > psnr(result["noisy"], clean) + 3
    assert psnr(result["whole"], clean) > psnr(frame, clean) + 10
    assert psnr(result["other"], clean[10:40, 20:60]) > psnr(frame, clean) + 5
    assert psnr(result["tiled"], result["whole"]) > 50
    levelled = result["frame"] - result["frame"].mean(axis=0)
    np.testing.assert_allclose(tifffile.imread("level.tif"), levelled[10:40, 20:60], atol=1e-3)
