"""Run what is missing, and only that.

A stage gives each tile of a grid one task. Asked for some tiles, the runner skips those that are recorded
and intact, and first asks the stage before for whatever the rest will read. A first run, a resume and a
repair are therefore the same call.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from nltile.engine.executors import Executor, Failure, Task
from nltile.engine.ledger import Ledger
from nltile.engine.stores import Checked
from nltile.engine.view import state_map
from nltile.errors import InputError, RunError
from nltile.progress import Pace, Progress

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
    def __init__(
        self, ledgers: Path | None, executor: Callable[[], Executor], progress: Progress, title: str = ""
    ) -> None:
        self.folder, self.executor, self.progress, self.title = ledgers, executor, progress, title
        self.ledgers: dict[str, Ledger] = {}
        self.intact: dict[str, np.ndarray] = {}
        self.tasks_run = 0

    def ledger(self, stage: Stage) -> Ledger:
        if stage.name not in self.ledgers:
            self.ledgers[stage.name] = Ledger(self.folder, stage.name, len(stage.store.grid))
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
        try:
            self._run(stage, missing)
        finally:
            ledger.flush()

    def _run(self, stage: Stage, missing: np.ndarray) -> None:
        ledger, grid, executor = self.ledger(stage), stage.store.grid, self.executor()
        pace = Pace(len(grid) - int(missing.sum()), len(grid), stage.later * len(grid))
        outcomes = executor.run(stage.name, stage.task, map(int, np.flatnonzero(missing)))
        with closing(outcomes), self.progress.stage(stage.name, pace) as show:
            for outcome in outcomes:
                if isinstance(outcome, Failure) and outcome.bad_input:
                    raise InputError(f"{outcome.cause}.")
                if isinstance(outcome, Failure):
                    raise RunError(f"Stopped in {stage.name} at {grid[outcome.tile]}: {outcome.cause}.")
                if outcome is not None:
                    ledger.add(outcome)
                    self.intact[stage.name][outcome.tile], missing[outcome.tile] = True, False
                    self.tasks_run += 1
                    pace.advance(grid[outcome.tile].core.area)
                    show()
                executor.publish(partial(self._view, stage, pace, missing))
                self.progress.check()

    def _view(self, stage: Stage, pace: Pace, missing: np.ndarray, running: list[int]) -> dict[str, Any]:
        return {
            "out": self.title,
            "time": time.time(),
            "stage": stage.name,
            **{name: getattr(pace, name) for name in ("done", "total", "remaining", "rate", "left")},
            "map": state_map(stage.store.grid, ~missing, running),
            "changes": [
                ledger.change
                for name, ledger in self.ledgers.items()
                if name.startswith("round") and ledger.recorded.any()
            ],
        }


def find_damage(store: Checked, ledger: Ledger, among: np.ndarray) -> dict[int, str]:
    """What is wrong with each flagged tile that no longer matches its record."""
    if not among.any():
        return {}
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
