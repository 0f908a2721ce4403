"""Run tasks on a Dask cluster, and outlast its faults."""

import itertools
import logging
import math
import pickle
import queue
import threading
import time
import traceback
import uuid
from array import array
from collections import Counter, deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

from nltile.engine.executors import TICK, Executor, Failure, Outcomes, TileFunction, attempt
from nltile.engine.heap import release_holes
from nltile.errors import RunError, cause
from nltile.images import retries
from nltile.state.ledger import Record
from nltile.version import build

QUEUED_PER_THREAD = 2
# Dask spends milliseconds on a task, so quick tiles travel in batches of about this many seconds.
BATCH_SECONDS = 0.2
LARGEST_BATCH = 64  # where slow tiles may follow quick ones
TRIES = 4  # Dask blames a lost worker on every task that it held, so most lost tiles are innocent
LONG_SECONDS = 1
PUBLISH_SECONDS = 1
LOST = "The connection to the scheduler was lost; 'nltile resume' carries on from here."
OUTLASTS = "its worker was retired each time before it finished; allow a longer wall time or a smaller --tile"

log = logging.getLogger(__name__)


def run_tiles(version: str, topic: str, pickled: bytes, tiles: Sequence[int]) -> Iterable[Record | Failure]:
    """Neither the tiles nor the outcomes are lists, which Dask would go through item by item."""
    from distributed import get_worker

    if version != build():  # for workers that joined after the first check
        return [
            Failure(tile, f"a worker has nltile {build()}, but the driver has {version}") for tile in tiles
        ]
    # Dask restarts a retired worker's task in silence, and would do so for ever. So long tasks own up.
    tell_driver = partial(get_worker().log_event, topic)
    announcing = threading.Timer(LONG_SECONDS, tell_driver, (tiles[0],))
    announcing.start()
    retries.LISTENERS.append(tell_driver)
    release_holes()
    try:
        outcomes = deque[Record | Failure]()
        for tile in tiles:
            last = outcomes[-1] if outcomes else None
            if isinstance(last, Failure) and last.store_is_gone:  # each would wait as long again
                outcomes.append(replace(last, tile=tile, traceback=""))
            else:
                outcomes.append(attempt(_unpickled(pickled), tile))
        return outcomes
    finally:
        retries.LISTENERS.remove(tell_driver)
        announcing.cancel()


@lru_cache(maxsize=2)
def _unpickled(pickled: bytes) -> TileFunction:
    """It keeps its inputs open, so each worker unpickles it once a stage."""
    return pickle.loads(pickled)[1]


class DaskExecutor(Executor):
    def __init__(self, client: Any, patience: float) -> None:
        """`patience` is how long to wait, in seconds, while the cluster has no worker."""
        self.client = client
        self.patience = patience
        self.token = uuid.uuid4().hex
        self.running: dict[Any, list[int]] = {}
        self.threads = 1
        self.counted_at = self.staffed_at = self.published_at = -1e9

    def run(
        self, name: str, function: TileFunction, tiles: Iterable[int], each: float = math.inf
    ) -> Outcomes:
        # Dask would hand a key that it has seen its old result, so keys are unique to this call.
        token = uuid.uuid4().hex
        topic = f"nltile-{token}"
        pickled = pickle.dumps((token, function))
        numbers = itertools.count()
        batch = least = max(int(BATCH_SECONDS / each), 1)
        waiting, again = iter(tiles), deque[int]()
        starts, tries = Counter[int](), Counter[int]()
        arrivals: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.staffed_at = time.monotonic()
        was_gone = False
        try:
            with suppress(Exception):  # a lost scheduler is reported below
                self.client.subscribe_topic(topic, lambda event: arrivals.put(event[1]))
            while True:
                while len(self.running) < self._window() and (
                    chosen := [again.popleft()] if again else list(itertools.islice(waiting, batch))
                ):
                    # The dashboard groups tasks by what comes before a hyphen and a number.
                    future = self._submit(
                        f"{name.replace('-', '_')}-{token}", next(numbers), topic, pickled, chosen
                    )
                    future.add_done_callback(arrivals.put)
                if not self.running:
                    return
                try:
                    future = arrivals.get(timeout=TICK)
                except queue.Empty:
                    yield None
                    continue
                if isinstance(future, str):  # a worker tries a store again
                    retries.announce(future)
                    continue
                if isinstance(future, int):  # a long task, by its first tile, is under way
                    starts[future] += 1
                    if starts[future] > tries[future] + TRIES:
                        yield Failure(future, OUTLASTS)
                    continue
                outcomes = self._outcomes(future)
                # One task that a store fails may have had bad luck. Two in a row mean that it is down.
                is_gone = any(isinstance(outcome, Failure) and outcome.store_is_gone for outcome in outcomes)
                is_down, was_gone = is_gone and was_gone, is_gone
                for outcome in outcomes:
                    may_retry = tries[outcome.tile] + 1 < TRIES and not is_down
                    if isinstance(outcome, Failure) and may_retry and not outcome.bad_input:
                        why = f"{outcome.cause}\n{outcome.traceback}"
                        log.warning("Tile %d of %s is tried again: %s", outcome.tile, name, why)
                        tries[outcome.tile] += 1
                        again.append(outcome.tile)
                        continue
                    if isinstance(outcome, Record):
                        fitting = int(BATCH_SECONDS / max(outcome.seconds, 1e-3))
                        batch = max(min(fitting, batch + 1, LARGEST_BATCH), least)
                    yield outcome
        finally:
            while self.running:
                self.running.popitem()[0].release()
            with suppress(Exception):
                self.client.unsubscribe_topic(topic)

    def publish(self, view: Callable[[list[int]], dict[str, Any]]) -> None:
        if time.monotonic() - self.published_at > PUBLISH_SECONDS:
            self.published_at = time.monotonic()
            with suppress(Exception):  # a lost scheduler is reported by `run`
                self.client.set_metadata(
                    ["nltile", self.token], view([tile for tiles in self.running.values() for tile in tiles])
                )

    def withdraw(self) -> None:
        with suppress(Exception):
            if self.client.status == "running":
                self.client.set_metadata(["nltile", self.token], None)

    def _submit(self, group: str, number: int, topic: str, pickled: bytes, tiles: list[int]) -> Any:
        try:
            future = self.client.submit(
                run_tiles, build(), topic, pickled, array("q", tiles), key=(group, number)
            )
        except Exception as error:
            raise RunError(LOST) from error
        self.running[future] = tiles
        return future

    def _outcomes(self, future: Any) -> Iterable[Record | Failure]:
        tiles = self.running.pop(future)
        try:
            return future.result(timeout=self.patience)
        except Exception as error:
            if self.client.status != "running":
                raise RunError(LOST) from error
            died = type(error).__name__ == "KilledWorker"
            why = "its worker died each time, perhaps out of memory" if died else cause(error)
            return [Failure(tile, why, traceback=traceback.format_exc()) for tile in tiles]
        finally:
            future.release()

    def _window(self) -> int:
        if time.monotonic() - self.counted_at > 2:  # workers come and go
            try:
                self.threads = sum(self.client.nthreads().values())
            except Exception as error:
                raise RunError(LOST) from error
            self.counted_at = time.monotonic()
            self.staffed_at = self.counted_at if self.threads else self.staffed_at
            if self.counted_at - self.staffed_at > self.patience:
                raise RunError(
                    f"The cluster has had no worker for {self.patience:g} s; the finished tiles are kept."
                )
        return QUEUED_PER_THREAD * self.threads + 1
