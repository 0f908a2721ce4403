"""Ways to run a stage's tiles. Each keeps a bounded window of them, so the driver's memory is flat."""

import itertools
import math
import time
import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any, NamedTuple

from nltile.errors import InputError, RunError, WorkerTraceback, cause
from nltile.images.retries import has_given_up
from nltile.state.ledger import Record
from nltile.tiling.grid import Grid
from nltile.version import build

TICK = 0.5  # seconds


class Result(NamedTuple):
    checksum: int  # of what was stored
    sums: tuple[float, ...] = ()
    change: float = 0.0  # see Record


TileFunction = Callable[[int], Result]  # takes a tile's index


@dataclass(frozen=True)
class Failure:
    tile: int
    cause: str
    bad_input: bool = False
    traceback: str = ""  # as text, since it comes from another process
    store_is_gone: bool = False  # a store failed every attempt at a call


Outcomes = Generator[Record | Failure | None, None, None]


class Executor(ABC):
    @abstractmethod
    def run(
        self, name: str, function: TileFunction, tiles: Iterable[int], each: float = math.inf
    ) -> Outcomes:
        """Outcomes as they come, and None at least every TICK. Closing it abandons the rest.

        `each` is the seconds that a tile takes, where all take about the same and that is known.
        """

    def publish(self, view: Callable[[list[int]], dict[str, Any]]) -> None:  # noqa: B027
        """Show the job's state to whoever watches the cluster. `view` takes the tiles in flight."""


def attempt(function: TileFunction, tile: int) -> Record | Failure:
    start = time.perf_counter()
    try:
        checksum, sums, change = function(tile)
    except Exception as error:
        store_is_gone = has_given_up(error)
        bad_input = isinstance(error, InputError) and not store_is_gone
        return Failure(tile, cause(error), bad_input, traceback.format_exc(), store_is_gone)
    return Record(tile, checksum, round(time.perf_counter() - start, 3), sums, change, build())


def error_of(failure: Failure, stage: str, grid: Grid) -> Exception:
    stopped = RunError(f"Stopped in {stage} at {grid[failure.tile]}: {failure.cause}.")
    error = InputError(f"{failure.cause}.") if failure.bad_input else stopped
    error.__cause__ = WorkerTraceback(f"\n{failure.traceback or failure.cause}")
    return error


@dataclass(frozen=True)
class Threads(Executor):
    count: int

    def run(
        self, name: str, function: TileFunction, tiles: Iterable[int], each: float = math.inf
    ) -> Outcomes:
        with ThreadPoolExecutor(self.count, "nltile") as pool:
            started = (pool.submit(attempt, function, tile) for tile in tiles)
            running = set(itertools.islice(started, self.count))
            while running:
                finished, running = wait(running, TICK, FIRST_COMPLETED)
                running |= set(itertools.islice(started, len(finished)))
                yield from (future.result() for future in finished)
                yield None


class Driver(Executor):
    """The calling thread itself, which Ctrl-C interrupts at once."""

    def run(
        self, name: str, function: TileFunction, tiles: Iterable[int], each: float = math.inf
    ) -> Outcomes:
        return (attempt(function, tile) for tile in tiles)
