"""What is global, against NumPy on the whole image."""

import numpy as np
import pytest

from nltile.tiling.box import Box
from nltile.tiling.grid import Grid
from tests.engine.recipes import Levelling, run, volume
from tests.helpers import files, level, meddling, records

IMAGE = volume(3, 40, 50)
RECIPE = Levelling(Grid(Box((0, 0, 0), IMAGE.shape), 16))
LEFT = IMAGE - IMAGE.sum(axis=(0, 1))


@pytest.mark.parametrize(("region", "index"), [(None, ...), ("5:9,30:41", np.s_[:, 5:9, 30:41])])
def test_totals_are_of_the_whole_image(region, index, monkeypatch):
    result = run(monkeypatch, RECIPE, IMAGE, axes="zyx", tile=24, region=region)
    np.testing.assert_allclose(result, (LEFT - LEFT.mean())[index], atol=1e-4)


def test_a_reduction_is_recorded_and_resumed(client, tmp_path, monkeypatch):
    out = tmp_path / "out.zarr"
    options = {"axes": "zyx", "tile": 24}
    with meddling("columns", lambda: 1 / 0, 20), pytest.raises(ZeroDivisionError):
        run(monkeypatch, RECIPE, IMAGE, out=out, **options)
    (tmp_path / "out.zarr.nltile/scratch/columns/0/3.f32").write_bytes(b"damaged")
    run(monkeypatch, RECIPE, IMAGE, out=out, **options)
    assert records(out, "columns") == len(RECIPE.grid) + 1
    np.testing.assert_allclose(level(out), LEFT - LEFT.mean(), atol=1e-4)
    assert files(out) == files(
        run(monkeypatch, RECIPE, IMAGE, out=tmp_path / "b.zarr", client=client, **options)
    )
