"""The process behind a cluster that nltile launches; see `clusters`."""

import asyncio
import faulthandler
import itertools
import json
import os
import shutil
import signal
import socket
import sys
import tempfile
import threading
import time
import traceback
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import dask
import distributed.scheduler
import psutil
from distributed import LocalCluster, Security

from nltile.errors import RunError, cause
from nltile.launch import batch, dashboard, queues, settings
from nltile.launch.batch import LOOPBACK
from nltile.launch.profile import Profile

DASHBOARD = f"{LOOPBACK}:8787"  # Dask moves to a free port if this one is taken
IDLE_SECONDS = 120  # without work, before batch jobs are given back
CLOSE_SECONDS = 5
GONE_SECONDS = 3  # without its workers, before a batch job is replaced
CHECK_SECONDS = 60  # between asking the queue about jobs that have not connected
HEARTBEAT_SECONDS = 3  # of local workers, whose deaths their nannies report at once
REFUSALS: list[str] = []  # what the queue said to jobs that it would not take


def local_cluster(profile: Profile, stack: ExitStack) -> tuple[Any, dict[str, str]]:
    folder = tempfile.mkdtemp(prefix="nltile-dask-")
    stack.callback(shutil.rmtree, folder, ignore_errors=True)
    stack.callback(_kill_workers)
    before_spawn = "distributed.nanny.pre-spawn-environ"
    dask.config.set({before_spawn: dask.config.get(before_spawn) | settings.KEEP_MEMORY})
    # The scheduler shares the workers' cores. Dask has no setting for this, and asks for two beats a second.
    distributed.scheduler.heartbeat_interval = lambda n: HEARTBEAT_SECONDS
    cluster = LocalCluster(
        n_workers=profile.cores,
        threads_per_worker=1,
        memory_limit=profile.memory_bytes // profile.cores,
        host=LOOPBACK,
        dashboard_address=DASHBOARD,
        worker_dashboard_address=f"{LOOPBACK}:0",
        local_directory=folder,
        scheduler_sync_interval=60,  # of facts about the cluster, which never change
    )
    return cluster, {}


def batch_cluster(profile: Profile, stack: ExitStack) -> tuple[Any, dict[str, str]]:
    """Its scheduler faces other hosts, so it admits only those who hold the keys made here."""
    batch.forget_own_job()
    shared = Path(profile.shared_directory).expanduser().absolute()
    shared.mkdir(parents=True, exist_ok=True)
    folder = Path(tempfile.mkdtemp(prefix=time.strftime("%Y%m%d-%H%M%S-"), dir=shared))
    keys = Security.temporary()
    tls = {name: str(folder / f"{name}.pem") for name in ("ca_file", "cert", "key")}
    for name, path in tls.items():
        Path(path).write_text(keys.get_tls_config_for_role("worker")[name])
        stack.callback(Path(path).unlink, missing_ok=True)

    submitted: list[queues.BatchJob] = []
    numbers = itertools.count()

    class Job(batch.cluster_class(profile.kind).job_cls):  # type: ignore[misc]
        queued: queues.BatchJob | None = None

        async def _submit_job(self, script_filename: str) -> str:
            script = Path(script_filename).read_text()
            try:
                self.queued = await asyncio.to_thread(queues.submit, profile.kind, script)
            except queues.Refused as refusal:  # Dask would only log it
                REFUSALS.append(str(refusal))
                raise
            submitted.append(self.queued)
            return self.queued.number

        def _job_id_from_submit_output(self, out: str) -> str:
            return out

        async def close(self) -> None:
            """Dask would cancel the job of that number on the default cluster."""
            if self.queued:
                await asyncio.to_thread(queues.withdraw, self.queued)

    class Cluster(batch.cluster_class(profile.kind)):  # type: ignore[misc]
        job_cls = Job

        def _new_worker_name(self, worker_number: int) -> str:
            """Dask would reuse the name of a job that has just ended, and then take that job for running."""
            return super()._new_worker_name(next(numbers))

        def _get_worker_security(self, security: Any) -> None:
            """The workers' arguments name the keys already, quoted."""

    cluster = Cluster(
        security=keys,
        scheduler_options={"dashboard_address": DASHBOARD},
        **batch.worker_options(profile, folder, tls),
    )

    def cancel_all() -> None:
        """Closing waits on workers, and can hang; the queue's own command cannot."""
        with suppress(Exception):
            cluster.close(timeout=CLOSE_SECONDS)
        for job in submitted:
            queues.withdraw(job)

    stack.callback(cancel_all)
    return cluster, tls


class Staffing:
    """Keeps as many batch jobs as the drivers' remaining tiles can use, and replaces those that end."""

    def __init__(self, cluster: Any, profile: Profile) -> None:
        self.cluster = cluster
        self.profile = profile
        self.seen: dict[str, float] = {}
        self.started_at = self.busy_at = self.checked_at = self.explain_at = time.monotonic()
        self.wanted = 0

    def adjust(self) -> None:
        cluster = self.cluster
        now = time.monotonic()
        if remaining := sum(view["remaining"] for view in dashboard.live_jobs(cluster.scheduler)):
            self.busy_at = now
            self.wanted = max(self.wanted, min(-(-remaining // self.profile.cores), self.profile.max_jobs))
        elif now - self.busy_at > IDLE_SECONDS:
            self.wanted = 0
        connected = {str(worker.name) for worker in list(cluster.scheduler.workers.values())}
        if ask_queue := now - self.checked_at > CHECK_SECONDS:
            self.checked_at = now
        for name, job in list(cluster.workers.items()):
            if any(worker == name or worker.startswith(f"{name}-") for worker in connected):
                self.seen[name] = now
            elif now - self.seen.get(name, now) > GONE_SECONDS or (
                ask_queue and not (job.queued and queues.is_queued(job.queued))
            ):
                cluster.worker_spec.pop(name, None)
                self.seen.pop(name, None)
        cluster.scale(jobs=self.wanted)
        if not connected and now > self.explain_at:
            self._explain_wait()
            self.explain_at = now + min(now - self.started_at, CHECK_SECONDS)
        if REFUSALS:  # drivers that wait for workers look here
            cluster.scheduler.set_metadata(["nltile-refusal"], REFUSALS[-1])
            REFUSALS.clear()

    def _explain_wait(self) -> None:
        first = next((job.queued for job in list(self.cluster.workers.values()) if job.queued), None)
        self.cluster.scheduler.set_metadata(["nltile-waiting"], first and queues.why_waiting(first))


def _kill_workers() -> None:
    """They hold nothing of value, and one in the middle of a tile would take seconds to close."""
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            if "resource_tracker" not in " ".join(child.cmdline()):  # it cleans up after us, then ends
                child.kill()


def _await_end_of_input(ended: threading.Event) -> None:
    sys.stdin.read()
    ended.set()


def main() -> None:
    """Raises an error unless the cluster was told to end."""
    faulthandler.enable(all_threads=False)
    fields, scheduler_file = json.loads(sys.stdin.readline())
    profile = Profile(**fields)
    ended = threading.Event()
    dask.config.set(settings.DASK)
    signals: list[int] = []
    for name in ("SIGTERM", "SIGINT", "SIGHUP"):
        if hasattr(signal, name):  # Windows has no SIGHUP
            signal.signal(getattr(signal, name), lambda number, _: signals.append(number))
    with ExitStack() as stack:
        if scheduler_file:
            stack.callback(Path(scheduler_file).unlink, missing_ok=True)
        cluster, tls = (local_cluster if profile.kind == "local" else batch_cluster)(profile, stack)
        dashboard.install(cluster.scheduler)
        cluster.scheduler.handlers["nltile_down"] = lambda: ended.set()
        contact = {
            "format": 1,
            "address": cluster.scheduler_address,
            "tls": tls,
            "kind": profile.kind,
            "wait": profile.wait,
        }
        contact["dashboard"] = f"http://{LOOPBACK}:{cluster.scheduler.services['dashboard'].port}"
        contact["host"] = socket.gethostname()
        if scheduler_file:
            Path(scheduler_file).write_text(json.dumps(contact, indent=2))
        else:
            threading.Thread(target=_await_end_of_input, args=(ended,), daemon=True).start()
        print(json.dumps(contact), flush=True)
        staffing = Staffing(cluster, profile)
        while not ended.wait(1):
            if signals:
                raise RunError(f"It was sent {signal.Signals(signals[0]).name}.")
            if cluster.scheduler.status.name != "running":
                raise RunError("Dask closed the scheduler.")
            if profile.kind != "local":
                staffing.adjust()


if __name__ == "__main__":
    code = 1
    try:
        main()
        code = 0
    except Exception as error:
        traceback.print_exc(limit=0 if isinstance(error, RunError) else None)
        print(json.dumps({"error": cause(error)}), flush=True)
    finally:
        os._exit(code)  # Dask's own exit handlers would wait for the workers
