"""What a job reads back is checked. A damaged part is made again, and so is whatever was copied from it."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import nltile
from nltile.engine.stores import Shards
from nltile.images.folder import StoredFolder
from nltile.state.ledger import Ledger
from nltile.tiling.box import Box, Halo
from nltile.tiling.grid import Grid
from tests.engine import recipes
from tests.helpers import as_bytes, cli, convert, files, grey, level, meddling, noisy, records

pytestmark = [pytest.mark.usefixtures("in_tmp"), pytest.mark.filterwarnings("ignore:.*is made again")]
IMAGE = as_bytes(noisy(grey(100, 600)))


def zeroed(path):
    data = path.read_bytes()
    middle = len(data) // 2
    path.write_bytes(data[:middle] + bytes(64) + data[middle + 64 :])


def truncated(path):
    path.write_bytes(path.read_bytes()[:100])


def swapped(path):
    """For its neighbour, which is whole in itself."""
    shutil.copyfile(path.with_stem(str(int(path.stem) - 1)), path)


DAMAGES = [zeroed, truncated, swapped, Path.unlink]


def content(out):
    return files(out) or Path(out).read_bytes()


@pytest.mark.parametrize("damage", DAMAGES)
@pytest.mark.parametrize("stage", ["round-1", "round-3"])
def test_a_piece(stage, damage, monkeypatch):
    """Before the blend, it takes the rounds before it too, whose pieces are gone by then."""
    recipe, image = recipes.Blurring(rounds=3, halo=Halo(0, 5, 3)), IMAGE.astype(np.float32)
    whole = recipes.run(monkeypatch, recipe, image, tile=100)
    piece = Path(f"out.zarr.nltile/scratch/{stage}/0/2.f32")
    with meddling(stage, lambda: damage(piece), 6), pytest.warns(UserWarning, match="is made again"):
        recipes.run(monkeypatch, recipe, image, tile=100, out="out.zarr")
    assert np.array_equal(level("out.zarr"), whole) and records("out.zarr", stage) == 7


def test_a_reduction(monkeypatch):
    recipe, image = recipes.Levelling(Grid(Box.plane(0, 0, 100, 600), 100)), IMAGE.astype(np.float32)
    whole = recipes.run(monkeypatch, recipe, image, tile=100)
    with meddling("columns", lambda: zeroed(Path("out.zarr.nltile/scratch/columns/0/2.f32")), 6):
        recipes.run(monkeypatch, recipe, image, tile=100, out="out.zarr")
    assert np.array_equal(level("out.zarr"), whole)


def test_a_piece_on_workers(client):
    options = {"model": "tv", "sigma": 20, "tile": 100, "parameters": {"rounds": 2}}
    with meddling("round-1", lambda: zeroed(Path("out.zarr.nltile/scratch/round-1/0/2.f32")), 6):
        nltile.denoise(IMAGE, out="out.zarr", client=client, **options)
    assert (
        np.array_equal(level("out.zarr"), nltile.denoise(IMAGE, **options))
        and records("out.zarr", "round-1") == 7
    )


@pytest.mark.parametrize("damage", [zeroed, swapped, Path.unlink])
@pytest.mark.parametrize(
    ("out", "version", "stage", "after", "part"),
    [
        ("out.zarr", "0.5", "restore", 6, "out.zarr/0/c/0/2"),
        ("out.zarr", "0.4", "restore", 6, "out.zarr/0/0/2"),  # its chunks have no checksums of their own
        ("out.zarr", "0.5", "level-2", 2, "out.zarr/1/c/0/1"),
        ("out.tif", "0.5", "level-2", 2, "out.tif.nltile/scratch/image.zarr/0/c/0/2"),
        ("out.png", "0.5", "restore", 6, "out.png.nltile/scratch/image.zarr/0/c/0/2"),
    ],
)
def test_a_shard(out, version, stage, after, part, damage):
    whole = content(convert(IMAGE, f"whole-{out}", tile=100, ome_version=version))
    with meddling(stage, lambda: damage(Path(part)), after):
        convert(IMAGE, out, tile=100, ome_version=version)
    assert content(out) == whole


@pytest.mark.parametrize("damage", [zeroed, truncated, Path.unlink])
@pytest.mark.parametrize(
    ("out", "stage", "part"),
    [
        ("out.tif", "compress-2", "scratch/image.zarr/tiff/0/0/0"),
        ("out.tif", "export", "export"),
        ("out.png", "export", "export"),
        ("out.zarr", "restore", "scratch/input.zarr/c/0/1"),
    ],
)
def test_a_batch_an_export_or_a_copy_of_the_input(out, stage, part, damage):
    Image.fromarray(IMAGE).save("in.png")
    whole = content(convert("in.png", f"whole-{out}", tile=100))
    with meddling(stage, lambda: damage(Path(f"{out}.nltile/{part}"))):
        convert("in.png", out, tile=100)
    assert content(out) == whole and cli("verify", out).code == 0


@pytest.mark.parametrize(("key", "words"), [("0/c/0/2", "level-1"), ("2/c/0/0", "damaged again each time")])
def test_a_disk_that_keeps_damaging_a_part_ends_the_job(key, words, monkeypatch):
    put = StoredFolder.put
    monkeypatch.setattr(
        StoredFolder, "put", lambda own, name, data: put(own, name, b"?" if name == key else data)
    )
    with pytest.raises(nltile.RunError, match=words):
        convert(IMAGE, "out.zarr", tile=100)


def with_a_stale_pyramid(image, monkeypatch, shard, **options):
    """As a job leaves it whose shard was replaced before the levels were made, and that checked nothing."""
    with monkeypatch.context() as patch:
        write = Shards.write

        def replacing(store, tile, pixels):
            value = write(store, tile, pixels)
            if store.level.path == "0" and tile.index == shard:
                write(store, tile, 255 - pixels)
            return value

        patch.setattr(Shards, "write", replacing)
        patch.setattr("nltile.engine.stages.Runner.confirm", lambda *given: None)
        np.save("in.npy", image)
        convert("in.npy", "out.zarr", **options)
    whole = files(convert("in.npy", "whole.zarr", **options))
    assert any(data != whole[name] for name, data in files("out.zarr").items() if name.startswith("2/"))
    return whole


@pytest.mark.parametrize(
    ("image", "options", "shard"),
    [
        (IMAGE, {}, 4),
        (np.tile(IMAGE, (3, 2)), {"region": "150:290,210:1200"}, 13),
        (np.stack([IMAGE, IMAGE // 2, IMAGE // 3] * 2).reshape(2, 3, 100, 600), {"axes": "tzyx"}, 27),
    ],
    ids=["plane", "region", "series"],
)
def test_a_repair_makes_the_levels_above_it_again(image, options, shard, monkeypatch, in_threads):
    whole = with_a_stale_pyramid(image, monkeypatch, shard, tile=100, **options)
    assert cli("resume", "out.zarr", "--json").json()["tasks_run"] == 3
    assert files("out.zarr") == whole


def test_a_repair_that_is_killed_half_way_still_does(monkeypatch, in_threads):
    whole, add = with_a_stale_pyramid(IMAGE, monkeypatch, 4, tile=100), Ledger.add
    with monkeypatch.context() as patch:
        patch.setattr(Ledger, "add", lambda own, record: add(own, record) or own.name != "restore" or 1 / 0)
        assert cli("resume", "out.zarr").code == 1
    assert cli("verify", "out.zarr").code == 1
    assert cli("resume", "out.zarr").code == 0 and files("out.zarr") == whole
