"""Run what is missing, and only that.

A stage calls one function on each tile of a grid. Asked for some tiles, the runner skips those that are
recorded and intact, and first asks earlier stages for whatever the rest will read. A first run, a resume and
a repair are therefore the same call. When a tile fails, the runner checks what it read, and makes any
damaged part again.

Before it adds to the work of another build of nltile, the runner redoes a few of that build's tiles. If one
comes out differently, that stage and those after it start again.
"""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Callable, Collection
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from nltile.engine.checking import Checker
from nltile.engine.executors import Driver, Executor, Failure, TileFunction, error_of
from nltile.engine.stores import Checked
from nltile.engine.view import job_view, layout_in_words, state_map
from nltile.errors import RunError
from nltile.progress import Pace, Progress
from nltile.state.ledger import Ledger, erase_ledgers
from nltile.tiling.box import Box, Halo
from nltile.tiling.grid import Grid
from nltile.version import build

COMPARED_TILES = 6
MOST_REPAIRS = 3  # for one tile, or in the last check; damage that comes back more often will not end

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Reading:
    """What a stage's tiles read of an earlier one: their cores and a halo, or without a halo all of it."""

    stage: Stage
    halo: Halo | None = None
    # For a copy: the box that a core is made from, counted from the corner of the earlier stage's grid.
    source: Callable[[Box], Box] | None = None

    def tiles(self, readers: Grid, flags: np.ndarray) -> np.ndarray | None:
        return None if self.halo is None else self.stage.store.grid.read_by(readers, flags, self.halo)

    def reaches(self, core: Box, flags: np.ndarray) -> bool:
        """Whether a copy's tile is made from any of the earlier stage's flagged tiles."""
        if self.source is None:
            return True
        grid = self.stage.store.grid
        return any(flags[tile.index] for tile in grid.touching(self.source(core).placed_at(grid.box.start)))


@dataclass(frozen=True)
class Stage:
    name: str
    store: Checked
    function: TileFunction
    reads: tuple[Reading, ...] = ()  # the last is of the stage just before
    later: tuple[Grid, ...] = ()  # of the stages of like cost that follow, for the time left
    copies: bool = False  # it only halves or exports a result, so any build may have made that
    on_driver: bool = False

    def earlier(self) -> list[Stage]:
        """First to last."""
        return [*self.reads[-1].stage.earlier(), self.reads[-1].stage] if self.reads else []


class Outdated(Exception):
    """This build does a stage differently from the one that began it. It carries that stage."""


@dataclass
class Runner:
    folder: Path | None  # of the ledgers
    executor: Callable[[], Executor]
    progress: Progress
    title: str = ""
    checker: Checker = field(default_factory=Checker)
    require_hold: Callable[[], None] = lambda: None  # raises if another driver has taken over
    mend_inputs: Callable[[], bool] = lambda: False  # copies damaged inputs again, and says if there were any

    def __post_init__(self) -> None:
        self.ledgers: dict[str, Ledger] = {}
        self.intact: dict[str, np.ndarray] = {}
        self.compared: set[str] = set()
        self.copies: list[Stage] = []  # of the result; their tiles are made again when a source is
        self.tasks_run = 0

    def ledger(self, stage: Stage) -> Ledger:
        if stage.name not in self.ledgers:
            self.ledgers[stage.name] = Ledger(self.folder, stage.name, len(stage.store.grid))
        return self.ledgers[stage.name]

    def forget(self, stage: Stage) -> None:
        """The stage's tiles were discarded; its records still hold their sums."""
        self.intact.pop(stage.name, None)

    def ensure(self, stage: Stage, wanted: np.ndarray | None = None) -> None:
        while (missing := self._missing(stage, wanted)).any():
            for begun in [stage] if stage.copies else [*stage.earlier(), stage]:
                self._compare(begun, missing if begun is stage else None)
            self._retract_copies(stage, missing)
            self._do(stage, missing)

    def confirm(self, stages: Collection[Stage]) -> None:
        """Check these stages' tiles once more, since they may have been damaged after they were recorded."""
        checked_at = 0
        for _ in range(MOST_REPAIRS + 1):
            if self.tasks_run == checked_at:
                return
            checked_at = self.tasks_run
            for stage in stages:
                self.forget(stage)
                self.ensure(stage)
        raise RunError(f"Parts of {self.title} are damaged again each time they are stored; check the disk.")

    def start_again(self, stage: Stage) -> None:
        """Forget a stage and those after it."""
        assert self.folder is not None
        self.progress.warn(
            f"nltile {self.ledger(stage).other_maker} began this job, and this one, {build()}, gives other "
            f"results in {stage.name}; its tiles from there on are done again."
        )
        erase_ledgers(self.folder, [earlier.name for earlier in stage.earlier()])
        self.ledgers.clear()
        self.intact.clear()

    def _missing(self, stage: Stage, wanted: np.ndarray | None) -> np.ndarray:
        ledger = self.ledger(stage)
        wanted = np.ones_like(ledger.recorded) if wanted is None else wanted
        intact = self.intact.setdefault(stage.name, np.zeros_like(ledger.recorded))
        unchecked = wanted & ledger.recorded & ~intact
        damaged = [tile for tile, _ in self.checker.damage(stage.store, ledger, unchecked)]
        intact |= unchecked
        intact[damaged] = False
        return wanted & ~(intact & ledger.recorded)

    def _retract_copies(self, stage: Stage, tiles: np.ndarray) -> None:
        """Withdraw the records of what was copied from these tiles, so that no kill leaves it stale."""
        for copy in self.copies:
            ledger, grid = self.ledger(copy), copy.store.grid
            recorded = np.flatnonzero(ledger.recorded).tolist()
            for reading in copy.reads:
                if reading.stage.name == stage.name:
                    self.require_hold()
                    ledger.retract([tile for tile in recorded if reading.reaches(grid[tile].core, tiles)])

    def _compare(self, stage: Stage, missing: np.ndarray | None) -> None:
        """Redo a sample of another build's tiles, besides any that are to be redone anyway."""
        if stage.name in self.compared:
            return
        self.compared.add(stage.name)
        ledger = self.ledger(stage)
        tiles = np.flatnonzero(ledger.foreign if missing is None else ledger.foreign & ~missing)
        if len(tiles):
            self.progress.note(f"Comparing {stage.name} with nltile {ledger.other_maker}, which began it.")
            # Blank tiles share their checksums, and would say little.
            _, first, counts = np.unique(ledger.checksums[tiles], return_index=True, return_counts=True)
            varied = np.sort(tiles[first[counts == 1] if (counts == 1).any() else first])
            sample = np.zeros(len(ledger.foreign), bool)
            sample[varied[np.linspace(0, len(varied) - 1, COMPARED_TILES).astype(int)]] = True
            self._do(stage, sample)

    def _do(self, stage: Stage, tiles: np.ndarray) -> None:
        failures = Counter[int]()
        while tiles.any():
            for reading in stage.reads:
                self.ensure(reading.stage, reading.tiles(stage.store.grid, tiles))
            try:
                failure = self._run(stage, tiles)
            finally:
                self.require_hold()
                self.ledger(stage).flush()
            if failure:
                failures[failure.tile] += 1
                if failures[failure.tile] > MOST_REPAIRS or not self._find_damage(stage, failure):
                    raise error_of(failure, stage.name, stage.store.grid)
                self.progress.warn(
                    f"Scratch or output that {stage.name} reads is damaged, and is made again."
                )

    def _find_damage(self, stage: Stage, failure: Failure) -> bool:
        """Say whether a failed tile read a damaged part, and see to it that the part is made again."""
        if failure.store_is_gone:
            return False
        failed = np.arange(len(stage.store.grid)) == failure.tile
        for reading in stage.reads:
            ledger, read = self.ledger(reading.stage), reading.tiles(stage.store.grid, failed)
            if read is None:
                read = ledger.recorded
            if list(self.checker.damage(reading.stage.store, ledger, read)):
                self.forget(reading.stage)
                return True
        return self.mend_inputs()

    def _run(self, stage: Stage, missing: np.ndarray) -> Failure | None:
        """Run the flagged tiles up to the first failure, and clear the flags of those that are done."""
        ledger = self.ledger(stage)
        grid = stage.store.grid
        executor = Driver() if stage.on_driver else self.executor()
        intact = self.intact.setdefault(stage.name, np.zeros(len(grid), bool))
        left = int(missing.sum())
        log.debug("%s: %d of %d tiles to do", stage.name, left, len(grid))
        done = int((ledger.recorded & ~missing).sum())
        pace = Pace(done, done + left, len(grid) - done - left + sum(map(len, stage.later)))
        outcomes = executor.run(stage.name, stage.function, map(int, np.flatnonzero(missing)))
        with closing(outcomes), self.progress.stage(stage.name, pace) as show:
            for outcome in outcomes:
                if isinstance(outcome, Failure):
                    self.progress.check()  # a tile on the driver fails when it is cancelled
                    return outcome
                if outcome is not None:
                    # A copy in one tile leaves nothing of the old build's beside or after it.
                    if ledger.contradicts(outcome) and not (stage.copies and len(grid) == 1):
                        raise Outdated(stage)
                    self.require_hold()
                    ledger.add(outcome)
                    intact[outcome.tile], missing[outcome.tile] = True, False
                    self.tasks_run += 1
                    pace.advance(grid[outcome.tile].core.volume)
                    show()
                executor.publish(partial(self._view, stage, pace, missing))
                self.progress.check()
        return None

    def _view(self, stage: Stage, pace: Pace, missing: np.ndarray, running: list[int]) -> dict[str, Any]:
        rounds = [ledger for name, ledger in self.ledgers.items() if name.startswith("round")]
        changes = [ledger.change for ledger in rounds if ledger.recorded.any()]
        grid = stage.store.grid
        states = state_map(grid, ~missing, running)
        return job_view(self.title, stage.name, pace, states, changes, layout_in_words(grid))
