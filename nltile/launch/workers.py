"""The places where tiles can run."""

import json
import math
import socket
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

from nltile.engine.dask_executor import DaskExecutor
from nltile.engine.executors import Executor, Threads
from nltile.engine.plan import Plan
from nltile.engine.view import job_view
from nltile.errors import InputError, cause
from nltile.launch import batch, dashboard
from nltile.launch.clusters import hosted, last_output, output_beside
from nltile.launch.preflight import await_workers, check_workers, require_memory
from nltile.launch.profile import Profile
from nltile.machine import cores, memory
from nltile.progress import Pace, Progress

CONNECT_SECONDS = 10
WORKER_SECONDS = 60.0
# About how long it takes to get workers: from a batch queue, a new cluster here, or one that is up.
QUEUE_SECONDS = 60.0
LAUNCH_SECONDS = 3.0
JOIN_SECONDS = 0.5


@dataclass(frozen=True)
class Needs:
    """What a job asks of its workers."""

    plan: Plan
    out: str = ""
    inputs: list[str] = field(default_factory=list)  # that they read
    folders: list[str] = field(default_factory=list)  # that they share with the driver


class Workers(ABC):
    in_process: ClassVar[bool] = False  # whether tiles can share this process's arrays

    @property
    def queued(self) -> bool:
        """Whether they may be long in coming."""
        return False

    @property
    def start_seconds(self) -> float:
        """Work that takes the driver less is not worth starting them for."""
        return QUEUE_SECONDS if self.queued else JOIN_SECONDS

    def check(self, plan: Plan) -> None:  # noqa: B027
        """Refuse a plan that cannot fit, as far as is known without starting anything."""

    @abstractmethod
    def start(self, needs: Needs, progress: Progress) -> AbstractContextManager[Executor]: ...


def affordable(plan: Plan) -> int:
    return max(min(cores(), int(0.8 * memory()) // plan.worker_bytes), 1)


def useful(plan: Plan) -> int:
    return min(affordable(plan), plan.most_tiles)


def local_profile(count: int) -> Profile:
    return Profile("local", count, f"{memory()}B", wait=WORKER_SECONDS)


class ThisProcess(Workers):
    """Kernels release the GIL, so threads use every core."""

    in_process = True

    @property
    def start_seconds(self) -> float:
        return math.inf  # they are the driver

    def check(self, plan: Plan) -> None:
        require_memory(plan, memory())

    @contextmanager
    def start(self, needs: Needs, progress: Progress) -> Iterator[Executor]:
        yield Threads(affordable(needs.plan))


@dataclass(frozen=True)
class Launched(Workers):
    """A cluster for this job alone. Without a profile it is local, and as large as the plan can use."""

    profile: Profile | None = None
    patience: float | None = None

    @property
    def queued(self) -> bool:
        return self.profile is not None and self.profile.kind != "local"

    @property
    def start_seconds(self) -> float:
        return QUEUE_SECONDS if self.queued else LAUNCH_SECONDS

    def check(self, plan: Plan) -> None:
        profile = self.profile
        require_memory(plan, profile.memory_bytes / profile.cores if profile else memory() / useful(plan))
        if profile and self.queued:
            batch.require_queue(profile)

    @contextmanager
    def start(self, needs: Needs, progress: Progress) -> Iterator[Executor]:
        if self.profile is None and needs.plan.most_tiles == 1:  # a cluster would take longer to start
            yield Threads(affordable(needs.plan))
            return
        with hosted(self.profile or local_profile(useful(needs.plan)), progress) as contact:  # noqa: SIM117
            with Scheduler(contact, self.patience).start(needs, progress) as executor:
                yield executor


@dataclass(frozen=True)
class Scheduler(Workers):
    contact: dict[str, Any]  # as in a scheduler file
    patience: float | None = None
    output: Path | None = None  # of its process, if nltile keeps it up

    @staticmethod
    def at(address_or_file: str, tls: dict[str, str], patience: float | None = None) -> "Scheduler":
        contact: dict[str, Any] = {"address": address_or_file}
        if ":" not in address_or_file or Path(address_or_file).is_file():
            try:
                stored = json.loads(Path(address_or_file).read_bytes())
                contact = stored | {"address": stored["address"]}
            except FileNotFoundError:
                raise InputError(
                    f"There is no scheduler file {address_or_file}, nor is that HOST:PORT; "
                    "'nltile cluster up' starts a cluster."
                ) from None
            except (OSError, ValueError, KeyError, TypeError):
                raise InputError(
                    f"The scheduler {address_or_file} is neither HOST:PORT nor a scheduler file."
                ) from None
        output = output_beside(address_or_file) if "kind" in contact else None
        return Scheduler(contact | ({"tls": tls} if tls else {}), patience, output)

    @property
    def queued(self) -> bool:
        return self.contact.get("kind", "local") != "local"

    def connect(self) -> Any:
        """Without keys of its own, a client takes those of Dask's configuration."""
        from distributed import Client, Security
        from distributed.versions import VersionMismatchWarning

        tls = self.contact.get("tls")
        address = self.contact["address"]
        try:
            security = None
            if tls:
                keys = {"tls_client_cert": tls.get("cert"), "tls_client_key": tls.get("key")}
                security = Security(require_encryption=True, tls_ca_file=tls.get("ca_file"), **keys)
            # Dask would print a table. The versions that matter are checked before the work.
            with warnings.catch_warnings(action="ignore", category=VersionMismatchWarning):
                return Client(address, timeout=CONNECT_SECONDS, set_as_default=False, security=security)
        except Exception as error:
            details = f" (its last output is in {self.output})" if self.output else ""
            raise InputError(f"Cannot reach the scheduler {address}: {cause(error)}{details}.") from error

    @contextmanager
    def start(self, needs: Needs, progress: Progress) -> Iterator[Executor]:
        client = self.connect()
        link = self.contact.get("dashboard") or client.dashboard_link.removesuffix("/status")
        progress.note(f"Dashboard: {link}/nltile")
        if self.queued:
            port, host = link.rpartition(":")[2], self.contact.get("host", socket.gethostname())
            progress.note(f"From another machine, first: ssh -L {port}:127.0.0.1:{port} {host}")
        try:
            patience = self.patience or self.contact.get("wait", WORKER_SECONDS)
            with GivenClient(client, patience).start(needs, progress) as executor:
                yield executor
        finally:
            if self.output and client.status != "running":
                progress.warn(f"The scheduler has gone. {last_output(self.output)}")
            with suppress(Exception):  # the scheduler may be gone
                client.close(timeout=3)


@dataclass(frozen=True)
class GivenClient(Workers):
    client: Any
    patience: float = WORKER_SECONDS

    def check(self, plan: Plan) -> None:
        if not hasattr(self.client, "submit") or not hasattr(self.client, "scheduler_info"):
            raise InputError(f"client must be a distributed.Client, not {self.client!r}.")

    @contextmanager
    def start(self, needs: Needs, progress: Progress) -> Iterator[Executor]:
        executor = DaskExecutor(self.client, self.patience)
        pace = Pace(0, needs.plan.most_tiles, 0)

        def announce() -> None:
            executor.publish(lambda _: job_view(needs.out, "waiting for workers", pace, ["w"], []))

        with suppress(Exception):  # someone else's scheduler need not have nltile
            self.client.run_on_scheduler(dashboard.install)
        try:
            await_workers(self.client, needs.plan, self.patience, progress, announce)
            check_workers(self.client, needs.inputs, needs.folders)
            yield executor
        finally:
            executor.withdraw()
