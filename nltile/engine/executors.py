"""Two ways to run a stage's tasks. Both keep a bounded window of them, so the driver's memory is flat."""

import itertools
import time
import uuid
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any, Protocol

from nltile.engine.ledger import Record
from nltile.engine.tasks import Result
from nltile.errors import InputError, cause

Task = Callable[[int], Result]
QUEUED_PER_THREAD = 3


@dataclass(frozen=True)
class Failure:
    tile: int
    cause: str
    bad_input: bool = False


Outcomes = Generator[Record | Failure, None, None]


class Executor(Protocol):
    def run(self, name: str, task: Task, tiles: Iterable[int]) -> Outcomes:
        """Outcomes as they come. Closing the generator abandons the rest."""


def attempt(task: Task, tile: int) -> Record | Failure:
    start = time.perf_counter()
    try:
        checksum, sums = task(tile)
    except Exception as error:
        return Failure(tile, cause(error), isinstance(error, InputError))
    return Record(tile, checksum, round(time.perf_counter() - start, 3), sums)


@dataclass(frozen=True)
class Threads:
    count: int

    def run(self, name: str, task: Task, tiles: Iterable[int]) -> Outcomes:
        waiting = iter(tiles)
        with ThreadPoolExecutor(self.count, "nltile") as pool:
            running = {pool.submit(attempt, task, tile) for tile in itertools.islice(waiting, self.count)}
            while running:
                finished, running = wait(running, return_when=FIRST_COMPLETED)
                running |= {
                    pool.submit(attempt, task, tile) for tile in itertools.islice(waiting, len(finished))
                }
                yield from (future.result() for future in finished)


@dataclass(frozen=True)
class DaskWorkers:
    client: Any

    def run(self, name: str, task: Task, tiles: Iterable[int]) -> Outcomes:
        from distributed import as_completed

        # Dask would hand a key that it has seen its old result, so keys are unique to this call.
        token, waiting, arrivals = uuid.uuid4().hex, iter(tiles), as_completed(loop=self.client.loop)
        running: dict[Any, int] = {}
        window, counted = 0, -1e9
        try:
            while True:
                if time.monotonic() - counted > 2:  # workers come and go
                    window = QUEUED_PER_THREAD * max(sum(self.client.nthreads().values()), 1)
                    counted = time.monotonic()
                for tile in itertools.islice(waiting, max(window - len(running), 0)):
                    future = self.client.submit(attempt, task, tile, key=(f"{name}-{token}", tile))
                    running[future] = tile
                    arrivals.add(future)
                if not running:
                    return
                future = next(arrivals)
                tile = running.pop(future)
                try:
                    outcome = future.result()
                except Exception as error:
                    outcome = Failure(tile, cause(error))
                future.release()
                yield outcome
        finally:
            for future in running:
                future.release()
