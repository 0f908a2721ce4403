"""Who is driving a job, as any machine that sees its folder can tell.

The driver rewrites `driver.json` from a thread of its own, however slow its tiles are. So a stale file
means a dead driver. On the driver's machine its process is looked up, which needs no wait.
"""

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil
from filelock import FileLock, Timeout

from nltile.errors import InputError
from nltile.images.folder import write_whole
from nltile.images.locations import is_url, remove, retrying

BEAT_SECONDS = 1
STALE_SECONDS = 90  # generous, because clocks differ and shared file systems cache
HANDOVER = "NLTILE_HANDOVER"  # gives a detached driver the token of the lease that was kept for it
_REWRITING = threading.RLock()  # so that a beat cannot undo a handover


@dataclass(frozen=True)
class Lease:
    folder: Path

    def holder(self) -> dict[str, Any] | None:
        """The live driver, or the queued one."""
        held = self._read()
        if held is None or "queued" in held:
            return held
        if held["host"] == socket.gethostname():
            return held if _started(held["pid"]) == held["started"] else None
        return held if time.time() - held["beat"] < STALE_SECONDS else None

    @contextmanager
    def held(self, cancelled: threading.Event) -> Iterator[None]:
        """Sets `cancelled` when someone asks for that, or takes the job over."""
        handed, token, done = os.environ.pop(HANDOVER, None), uuid.uuid4().hex, threading.Event()
        with ExitStack() as stack:
            self._exclude_others(stack, wait=30 if handed else 0)
            other = self.holder()
            for _ in range(50 if handed else 0):  # the process that detached may not have written it yet
                if other is None or other["token"] == handed:
                    break
                time.sleep(0.2)
                other = self.holder()
            if handed and (other or {}).get("token") != handed:
                raise InputError("This job was cancelled before its driver started.")
            if other and not handed:
                raise self._busy(other)
            if not handed:
                remove(self.folder / "cancel")
            self.write(token, os.getpid())
            if is_url(self.folder):  # with no lock, of two that start together the later write wins
                time.sleep(0.3)
                if (other := self._read()) and other["token"] != token:
                    raise self._busy(other)
            beating = threading.Thread(target=self._beat, args=(token, done, cancelled), daemon=True)
            beating.start()
            try:
                yield
            finally:
                done.set()
                beating.join()
                with suppress(OSError):
                    if (self._read() or {}).get("token") == token:
                        self.release()

    def write(self, token: str, pid: int, **more: Any) -> None:
        held = {
            "token": token,
            "host": socket.gethostname(),
            "pid": pid,
            "started": _started(pid),
            "beat": time.time(),
        }
        with _REWRITING:
            write_whole(self.folder / "driver.json", json.dumps(held | more).encode())

    def ask_to_cancel(self) -> None:
        write_whole(self.folder / "cancel", b"cancel")

    def release(self) -> None:
        remove(self.folder / "cancel")
        remove(self.folder / "driver.json")

    def _exclude_others(self, stack: ExitStack, wait: float) -> None:
        if not is_url(self.folder):
            self.folder.mkdir(parents=True, exist_ok=True)
            try:
                stack.enter_context(FileLock(self.folder / "lock").acquire(timeout=wait))
            except Timeout:
                raise self._busy(self._read()) from None
            except NotImplementedError:  # some cluster file systems have no locks
                pass

    def _beat(self, token: str, done: threading.Event, cancelled: threading.Event) -> None:
        while not done.wait(BEAT_SECONDS):
            with suppress(Exception), _REWRITING:  # a store that is down must not end the thread
                if (self._read() or {"token": token})["token"] != token:
                    cancelled.set()
                    return
                if (self.folder / "cancel").exists():
                    cancelled.set()
                self.write(token, os.getpid())

    def _read(self) -> dict[str, Any] | None:
        try:
            return json.loads(retrying((self.folder / "driver.json").read_bytes))
        except (FileNotFoundError, NotADirectoryError, ValueError):
            return None

    def _busy(self, other: dict[str, Any] | None) -> InputError:
        who = (
            ""
            if not other
            else f" (batch job {other['queued']})"
            if "queued" in other
            else f" (process {other['pid']} on {other['host']})"
        )
        return InputError(
            f"Another nltile{who} is already writing {self.folder.stem}; wait, or use 'nltile cancel'."
        )


def _started(pid: int) -> int | None:
    """Tells a process from a later one with its number.

    Counted from boot, it does not move with the clock.
    """
    try:
        process = psutil.Process(pid)
        return (
            None
            if process.status() == psutil.STATUS_ZOMBIE
            else round(100 * (process.create_time() - psutil.boot_time()))
        )
    except psutil.Error:
        return None
