"""The places where tiles can run."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from nltile.engine.executors import DaskWorkers, Executor, Threads
from nltile.engine.plan import PROCESS_BYTES, Plan
from nltile.errors import InputError, cause
from nltile.machine import cores, memory
from nltile.progress import Progress, in_bytes

CONNECT_SECONDS = 10
WORKER_SECONDS = 60  # a Dask client would otherwise wait for ever


class Workers(Protocol):
    @property
    def in_process(self) -> bool:
        """Whether tasks can share this process's arrays."""

    def check(self, plan: Plan) -> None:
        """Refuse a plan that cannot fit, as far as is known without starting anything."""

    def start(self, plan: Plan, progress: Progress) -> AbstractContextManager[Executor]: ...


def require_memory(plan: Plan, available: float, threads: int = 1) -> None:
    needed = PROCESS_BYTES + threads * plan.tile_bytes
    if needed > available:
        raise InputError(
            f"Tiles of {plan.grid.side} px need {in_bytes(needed)} of memory per worker, but a worker has "
            f"{in_bytes(available)}; choose a smaller --tile."
        )


def affordable(plan: Plan) -> int:
    return max(min(cores(), len(plan.grid), int(0.8 * memory()) // plan.worker_bytes), 1)


class ThisProcess:
    """Kernels release the GIL, so threads use every core."""

    in_process = True

    def check(self, plan: Plan) -> None:
        require_memory(plan, memory())

    @contextmanager
    def start(self, plan: Plan, progress: Progress) -> Iterator[Executor]:
        yield Threads(affordable(plan))


@dataclass(frozen=True)
class LocalWorkers:
    count: int | None = None
    in_process = False

    def check(self, plan: Plan) -> None:
        require_memory(plan, memory() / (self.count or affordable(plan)))

    @contextmanager
    def start(self, plan: Plan, progress: Progress) -> Iterator[Executor]:
        from nltile.launch.local import local_cluster

        count = self.count or affordable(plan)
        with local_cluster(count) as address, Scheduler(address).start(plan, progress) as executor:
            yield executor


@dataclass(frozen=True)
class Scheduler:
    address: str  # or the path of a scheduler file
    in_process = False

    def check(self, plan: Plan) -> None:
        if ":" not in self.address and not Path(self.address).is_file():
            raise InputError(f"The scheduler {self.address} is neither HOST:PORT nor a scheduler file.")

    @contextmanager
    def start(self, plan: Plan, progress: Progress) -> Iterator[Executor]:
        import json
        import logging

        from distributed import Client

        logging.getLogger("distributed").setLevel(logging.CRITICAL)  # failures reach the user as one sentence
        try:
            is_file = Path(self.address).is_file()
            address = json.loads(Path(self.address).read_bytes())["address"] if is_file else self.address
            client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
            raise InputError(f"Cannot reach the scheduler {self.address}: {cause(error)}.") from error
        with client, GivenClient(client).start(plan, progress) as executor:
            yield executor


@dataclass(frozen=True)
class GivenClient:
    client: Any
    in_process = False

    def check(self, plan: Plan) -> None:
        if not hasattr(self.client, "submit") or not hasattr(self.client, "scheduler_info"):
            raise InputError(f"client must be a distributed.Client, not {self.client!r}.")

    @contextmanager
    def start(self, plan: Plan, progress: Progress) -> Iterator[Executor]:
        try:
            self.client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except TimeoutError:
            raise InputError(f"No worker joined the scheduler within {WORKER_SECONDS} s.") from None
        workers = self.client.scheduler_info(n_workers=-1)["workers"].values()
        for worker in workers:
            require_memory(
                plan, worker["memory_limit"] or float("inf"), min(worker["nthreads"], len(plan.grid))
            )
        progress.note(f"Dashboard: {self.client.dashboard_link}")
        yield DaskWorkers(self.client)
