"""Who checks the stored tiles of a job that is taken up again."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from nltile.engine import checking
from nltile.engine.checking import Checker
from nltile.engine.dask_executor import DaskExecutor
from nltile.engine.stores import Shards
from nltile.errors import RunError
from nltile.launch import workers
from nltile.state.ledger import Ledger
from nltile.tiling.box import Box
from nltile.tiling.grid import Grid
from tests.helpers import assert_refused, cli, convert, files, on

SIDE = 8


@pytest.fixture
def finished(tmp_path):
    np.save(tmp_path / "in.npy", np.random.default_rng(0).integers(0, 256, (12 * SIDE, 12 * SIDE), np.uint8))
    return convert(tmp_path / "in.npy", tmp_path / "out.zarr", tile=SIDE)


@pytest.fixture
def checked_here(monkeypatch):
    """The tiles that this process reads. However few are left, they seem worth the workers."""
    seen, checksum = [], Shards.checksum
    monkeypatch.setattr(Shards, "checksum", lambda own, tile: seen.append(tile.index) or checksum(own, tile))
    monkeypatch.setattr(checking, "SHORT_SECONDS", 0)
    monkeypatch.setattr(workers, "JOIN_SECONDS", 0)
    return seen


def test_workers_check_a_finished_job_in_batches(finished, checked_here, client, monkeypatch):
    batches, submit = [], DaskExecutor._submit
    monkeypatch.setattr(DaskExecutor, "_submit", lambda *given: batches.append(given[-1]) or submit(*given))
    assert "already finished" in cli("resume", finished, *on(client)).out
    assert checked_here == list(range(checking.TIMED_TILES))
    assert sorted(checked_here + [tile for batch in batches for tile in batch]) == list(range(144))
    assert len(batches) < 32


def test_what_workers_find_is_repaired(finished, checked_here, client):
    intact = files(finished)
    (finished / "0/c/5/0").unlink()
    (finished / "0/c/7/7").write_bytes(b"")
    (finished / "0/c/11/11").write_bytes(intact["0/c/11/10"])
    again = "convert", finished.with_name("in.npy"), finished, "--tile", SIDE
    assert_refused(cli(*again, *on(client)), "has changed since")
    assert cli("resume", finished, "--json", *on(client)).json()["tasks_run"] == 3
    assert files(finished) == intact
    assert max(checked_here) < checking.TIMED_TILES


def test_a_small_job_and_verify_start_no_cluster(finished, monkeypatch):
    monkeypatch.setattr(workers.Launched, "start", None)
    assert "already finished" in cli("resume", finished, "--workers", 2).out
    monkeypatch.setattr(checking, "SHORT_SECONDS", 0)
    monkeypatch.setattr(workers, "LAUNCH_SECONDS", 0)
    (finished / "0/c/11/11").unlink()
    assert cli("verify", finished).out.startswith("missing: 0/c/11/11")


@dataclass(frozen=True)
class Unreadable:
    """At its last tile."""

    grid = Grid(Box.plane(0, 0, 1, 40), 1)

    def checksum(self, tile):
        return len(Path(os.devnull, "tile").read_bytes()) if tile.index == 39 else 0


@pytest.mark.parametrize("waiting", [0, 9])
def test_a_tile_that_cannot_be_checked_is_not_taken_for_intact(waiting, monkeypatch):
    monkeypatch.setattr(checking, "WAITING_SECONDS", waiting)
    with pytest.raises(RunError, match="check-restore at tile 0:1,39:40"):
        list(Checker().damage(Unreadable(), Ledger(None, "restore", 40), np.ones(40, bool)))
