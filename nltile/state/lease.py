"""Who is driving a job, as any machine that sees its folder can tell.

The driver rewrites `driver.json` from a thread of its own, however slow its tiles are. So a stale file
means a dead driver. On the driver's machine its process is looked up, which needs no wait.

Drivers exclude each other by creating a file that must not yet exist. Disks and object stores can all do
that, whereas many cluster file systems have no locks.
"""

import hashlib
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from nltile.errors import Cancelled, InputError, RunError, cause
from nltile.images.fence import Fence
from nltile.images.locations import is_url
from nltile.images.retries import has_given_up
from nltile.images.storage import create, discard, read_bytes, remove, write_whole

BEAT_SECONDS = 1
STALE_SECONDS = 90  # generous, because clocks differ and shared file systems cache
TRUSTED_SECONDS = 3  # after a beat, in which the driver need not ask whether it still holds the lease
SETTLING_SECONDS = 0.3  # for another driver's write to land
HANDOVER = "NLTILE_HANDOVER"  # gives a detached driver the token of the lease that was kept for it
_REWRITING = threading.RLock()  # so that a beat cannot undo a handover
_ENDED: set[str] = set()  # this process outlives its jobs, and could not always remove their leases

Driver = dict[str, Any]


@dataclass(frozen=True)
class Lease:
    folder: Path

    def holder(self) -> Driver | None:
        """The live driver, or the queued one."""
        driver = self._read()
        return driver if _is_alive(driver) else None

    @contextmanager
    def held(self, cancelled: threading.Event) -> Iterator["Hold"]:
        """Sets `cancelled` when someone asks for that, or when the lease is lost."""
        handed = os.environ.pop(HANDOVER, None)
        hold = Hold(self, cancelled)
        if handed:
            self._accept(handed, hold.token)
        else:
            self._take(hold.token)
        try:
            if not handed:
                self._clear(self.folder / "cancel")
            threading.Thread(target=hold.beat, daemon=True).start()
            yield hold
        except Cancelled:
            hold.require()  # which gives the reason, if nobody asked
            raise
        finally:
            _ENDED.add(hold.token)
            with suppress(Exception), _REWRITING:  # every store has its own
                if not hold.lost and (self._read() or {}).get("token") == hold.token:
                    self.release()

    def write(self, token: str, pid: int, **more: Any) -> None:
        with _REWRITING:
            write_whole(self._file, _described(token, pid, **more))

    def ask_to_cancel(self) -> None:
        write_whole(self.folder / "cancel", b"cancel")

    def release(self) -> None:
        self._clear(self.folder / "cancel")
        self._clear(self._file, _described(uuid.uuid4().hex, 0, host="", beat=0))

    def _clear(self, path: Path, void: bytes = b"") -> None:
        """Keys that may not delete can still write something that means nothing."""
        try:
            remove(path)
        except PermissionError:
            write_whole(path, void)

    @property
    def _file(self) -> Path:
        return self.folder / "driver.json"

    def _take(self, token: str) -> None:
        """To follow a dead driver, one must be first to create a claim that is named after its record.

        A claimant that dies is followed in the same way.
        """
        own = _described(token, os.getpid())
        claims = [self._file]
        dead = []
        while not create(claims[-1], own):
            record = _settled(claims[-1])
            if record == own:  # the store took it, but its answer was lost
                break
            if record is None or _is_alive(_parsed(record)):
                raise self._busy(_parsed(record))
            dead.append(record)
            digest = hashlib.sha256(claims[-1].name.encode() + record).hexdigest()[:32]
            claims.append(self.folder / f"driver.{digest}.claim")
        if dead:
            if _content(self._file) == dead[0]:  # or else another has followed it, and removed its claim
                write_whole(self._file, own)
            for claim in claims[1:]:
                discard(claim)
        if is_url(self.folder):  # some stores ignore the condition; then the later write wins
            time.sleep(SETTLING_SECONDS)
        if (record := _content(self._file)) != own:
            raise self._busy(_parsed(record))

    def _accept(self, handed: str, token: str) -> None:
        other = self.holder()
        for _ in range(150):  # the process that detached may not have written it yet
            if other is None or other["token"] == handed:
                break
            time.sleep(0.2)
            other = self.holder()
        if (other or {}).get("token") != handed:
            raise InputError("This job was cancelled before its driver started.")
        self.write(token, os.getpid())

    def _read(self) -> Driver | None:
        return _parsed(_content(self._file))

    def _busy(self, other: Driver | None) -> InputError:
        who = ""
        if other and "queued" in other:
            who = f" (batch job {other['queued']})"
        elif other:
            who = f" (process {other['pid']} on {other['host']})"
        return InputError(
            f"Another nltile{who} is already writing {self.folder.stem}; wait, or use 'nltile cancel'."
        )


class Hold:
    """A running driver's side of the lease. Once it is lost, the driver writes nothing more."""

    def __init__(self, lease: Lease, cancelled: threading.Event) -> None:
        self.lease = lease
        self.cancelled = cancelled
        self.token = uuid.uuid4().hex
        self.fence = Fence(lease._file, self.token)
        self.renewed_at = time.time()
        self.lost = ""  # the reason, as a sentence

    def require(self) -> None:
        """Call this before writing. A driver that was suspended may have been followed meanwhile."""
        if time.time() - self.renewed_at > TRUSTED_SECONDS:
            self._renew()
        if self.lost:
            raise RunError(self.lost)

    def beat(self) -> None:
        while self.token not in _ENDED:
            time.sleep(BEAT_SECONDS)
            self._renew()

    def _renew(self) -> None:
        folder = self.lease.folder
        with _REWRITING:
            if self.lost or self.token in _ENDED:
                return
            try:
                if (self.lease._read() or {}).get("token") != self.token:
                    self.lost = f"Stopped, since {folder} was taken over by another nltile, or deleted."
                else:
                    if _content(folder / "cancel"):
                        self.cancelled.set()
                    self.lease.write(self.token, os.getpid())
                    self.renewed_at = time.time()
            except Exception as error:  # of a full disk, the tiles say more
                if has_given_up(error):
                    self.lost = f"Cannot reach {folder}: {cause(error)}; 'nltile resume' carries on."
        if self.lost:
            self.cancelled.set()


def _described(token: str, pid: int, **more: Any) -> bytes:
    driver = {
        "token": token,
        "host": socket.gethostname(),
        "namespace": _namespace(),
        "pid": pid,
        "started": _started(pid),
        "beat": time.time(),
    }
    return json.dumps(driver | more).encode()


def _content(path: Path) -> bytes | None:
    try:
        return read_bytes(path)
    except (FileNotFoundError, NotADirectoryError):
        return None


def _settled(path: Path) -> bytes | None:
    """On a disk, a file is empty for a moment after it is created. After a power cut it can stay so."""
    for _ in range(10):
        if (record := _content(path)) is None or _parsed(record):
            break
        time.sleep(SETTLING_SECONDS)
    return record


def _parsed(record: bytes | None) -> Driver | None:
    try:
        return json.loads(record) if record else None
    except ValueError:
        return None


def _is_alive(driver: Driver | None) -> bool:
    if driver is None or "queued" in driver:
        return driver is not None
    if driver["token"] in _ENDED:
        return False
    if driver["host"] == socket.gethostname() and driver.get("namespace", _namespace()) == _namespace():
        if _has_ended(driver["pid"]):
            return False
        # A match proves life, but only on Linux would a mismatch prove death: elsewhere the times drift.
        if driver["started"] is not None and _started(driver["pid"]) == driver["started"]:
            return True
    return time.time() - driver["beat"] < STALE_SECONDS


def _namespace() -> int:
    """Containers can share a host's name, yet not see each other's processes."""
    try:
        return Path("/proc/self/ns/pid").stat().st_ino
    except OSError:
        return 0


def _has_ended(pid: int) -> bool:
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.Error:  # another user's process may be hidden
        return not psutil.pid_exists(pid)


def _started(pid: int) -> int | None:
    """Tells a process from a later one with its number.

    Counted from boot, it does not move with the clock.
    """
    try:
        return round(100 * (psutil.Process(pid).create_time() - psutil.boot_time()))
    except psutil.Error:
        return None
