"""Find the stored tiles that no longer match their records.

Whoever reads a tile only says what checksum it found, so the ledger stays with the driver.
"""

import math
import statistics
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from nltile.engine.executors import Driver, Executor, Failure, Result, Threads, error_of
from nltile.engine.stores import Checked
from nltile.engine.view import job_view, layout_in_words, state_map
from nltile.images.folder import fault
from nltile.progress import Pace, Progress
from nltile.state.ledger import Ledger

TIMED_TILES = 16  # the first ones, from which the driver learns what the rest would take it
SHORT_SECONDS = 0.25  # so little is not worth a message to workers, nor a line of progress
# A quicker check is all Python, and threads would only take the interpreter from each other.
WAITING_SECONDS = 0.0005
THREADS = 4
REPORT_SECONDS = 0.1


@dataclass(frozen=True)
class Checker:
    """The driver checks alone, unless that would take longer than it takes to get workers."""

    workers: Callable[[], Executor] = Driver
    delay: Callable[[], float] = lambda: math.inf  # in seconds, until they can begin
    progress: Progress = field(default_factory=Progress)
    title: str = ""

    def damage(self, store: Checked, ledger: Ledger, among: np.ndarray) -> Iterator[tuple[int, str]]:
        """Each flagged tile that is not as recorded, with what is wrong, in any order."""
        for tile, found in self._checksums(ledger.name, store, among):
            if wrong := fault(found, ledger.checksums.item(tile)):
                yield tile, wrong

    def _checksums(self, name: str, store: Checked, among: np.ndarray) -> Iterator[tuple[int, int]]:
        tiles = np.flatnonzero(among)
        first, rest = np.split(tiles, [TIMED_TILES])
        spent = []
        for tile in first.tolist():
            start = time.perf_counter()
            found = store.checksum(store.grid[tile])
            spent.append(time.perf_counter() - start)
            yield tile, found
        if len(rest):
            yield from self._spread(name, store, rest, statistics.median(spent))

    def _spread(self, name: str, store: Checked, tiles: np.ndarray, each: float) -> Iterator[tuple[int, int]]:
        """`each` is the seconds that one takes."""
        grid = store.grid
        is_long = each * len(tiles) > SHORT_SECONDS
        if is_long and each * len(tiles) > self.delay():
            executor = self.workers()
        else:
            executor = Threads(THREADS) if each > WAITING_SECONDS else Driver()
        stage = f"check-{name}"
        pace = Pace(0, len(tiles), 0)
        pixels = grid.box.volume // len(grid)
        done = np.ones(len(grid), bool)
        done[tiles] = False

        def view(running: list[int]) -> dict[str, Any]:
            return job_view(
                self.title, stage, pace, state_map(grid, done, running), [], layout_in_words(grid)
            )

        outcomes = executor.run(stage, partial(check_tile, store), map(int, tiles), each)
        reported_at = -math.inf
        with closing(outcomes), (self.progress if is_long else Progress()).stage(stage, pace) as show:
            for outcome in outcomes:
                if isinstance(outcome, Failure):
                    raise error_of(outcome, stage, grid)
                if outcome is not None:
                    done[outcome.tile] = True
                    pace.advance(pixels)
                    yield outcome.tile, outcome.checksum
                if time.monotonic() - reported_at > REPORT_SECONDS or (outcome and not pace.remaining):
                    reported_at = time.monotonic()
                    show()
                    executor.publish(view)
                    self.progress.check()


def check_tile(store: Checked, index: int) -> Result:
    return Result(store.checksum(store.grid[index]))
