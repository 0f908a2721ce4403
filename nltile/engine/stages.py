"""Run what is missing, and only that.

A stage gives each tile of a grid one task. Asked for some tiles, the runner skips those that are recorded
and intact, and first asks the stage before for whatever the rest will read. A first run, a resume and a
repair are therefore the same call.
"""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nltile.engine.executors import Executor, Failure, Task
from nltile.engine.ledger import Ledger
from nltile.engine.stores import Checked
from nltile.errors import InputError, RunError
from nltile.progress import Progress

CHECKS_AT_ONCE = 256


@dataclass(frozen=True)
class Stage:
    name: str
    store: Checked
    task: Task
    before: Stage | None = None
    # From flags on our tiles to flags on those that they read; without it, they read all.
    reads: Callable[[np.ndarray], np.ndarray] | None = None
    later: int = 0  # stages of like cost that follow, for the estimate of the time left


class Runner:
    def __init__(self, ledgers: Path | None, executor: Callable[[], Executor], progress: Progress) -> None:
        self.folder, self.executor, self.progress = ledgers, executor, progress
        self.ledgers: dict[str, Ledger] = {}
        self.intact: dict[str, np.ndarray] = {}
        self.tasks_run = 0

    def ledger(self, stage: Stage) -> Ledger:
        if stage.name not in self.ledgers:
            self.ledgers[stage.name] = open_ledger(self.folder, stage.name, stage.store)
        return self.ledgers[stage.name]

    def forget(self, stage: Stage) -> None:
        """The stage's tiles were discarded; its records still hold their sums."""
        self.intact.pop(stage.name, None)

    def ensure(self, stage: Stage, wanted: np.ndarray | None = None) -> None:
        ledger, grid = self.ledger(stage), stage.store.grid
        wanted = np.ones(len(grid), bool) if wanted is None else wanted
        intact = self.intact.setdefault(stage.name, np.zeros(len(grid), bool))
        unchecked = wanted & ledger.recorded & ~intact
        intact |= unchecked
        intact[list(find_damage(stage.store, ledger, unchecked))] = False
        missing = wanted & ~intact
        if not missing.any():
            return
        if stage.before is not None:
            self.ensure(stage.before, stage.reads(missing) if stage.reads else None)
        outcomes = self.executor().run(stage.name, stage.task, map(int, np.flatnonzero(missing)))
        done = len(grid) - int(missing.sum())
        with (
            closing(outcomes),
            self.progress.stage(stage.name, done, len(grid), stage.later * len(grid)) as advance,
        ):
            for outcome in outcomes:
                if isinstance(outcome, Failure) and outcome.bad_input:
                    raise InputError(f"{outcome.cause}.")
                if isinstance(outcome, Failure):
                    raise RunError(f"Stopped in {stage.name} at {grid[outcome.tile]}: {outcome.cause}.")
                ledger.add(outcome)
                intact[outcome.tile] = True
                self.tasks_run += 1
                advance(grid[outcome.tile].core.area)


def open_ledger(folder: Path | None, name: str, store: Checked) -> Ledger:
    return Ledger(folder / f"{name}.log" if folder else None, len(store.grid))


def find_damage(store: Checked, ledger: Ledger, among: np.ndarray) -> dict[int, str]:
    """What is wrong with each flagged tile that no longer matches its record."""
    tiles, grid, found = np.flatnonzero(among), store.grid, {}

    def check(batch: np.ndarray) -> dict[int, str]:
        return {
            n: fault for n in batch.tolist() if (fault := store.damage(grid[n], int(ledger.checksums[n])))
        }

    pool = ThreadPoolExecutor(4)
    try:
        for faults in pool.map(check, np.split(tiles, range(CHECKS_AT_ONCE, len(tiles), CHECKS_AT_ONCE))):
            found.update(faults)
    finally:
        pool.shutdown(cancel_futures=True)
    return found
