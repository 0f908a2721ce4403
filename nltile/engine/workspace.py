"""The folder OUT.nltile beside an output: the job, its state, its ledgers and its scratch."""

from __future__ import annotations

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock, Timeout

from nltile.engine.grid import Grid
from nltile.engine.job import Job
from nltile.engine.ledger import Ledger
from nltile.engine.rounds import round_names
from nltile.errors import InputError
from nltile.images.header import Header

FORMAT = 1  # of everything in the folder, and of the `nltile` attribute of an output


@dataclass(frozen=True)
class Manifest:
    """All that was decided when a job began. A resume reuses it, and so gives the same bytes."""

    job: Job
    inputs: dict[str, dict[str, Any]]  # a fingerprint of each
    survey: dict[str, Any]
    header: Header  # of the output
    window: tuple[float, float]  # the range for viewers to show
    tile: int
    rounds: int
    token: str  # names this job's scratch in a shared work directory
    replaces: bool  # whether it was allowed to replace an existing file

    def provenance(self) -> dict[str, Any]:
        """What the output says of its making. It names no path."""
        return {"format": FORMAT, "job": self.job.settings(), "survey": self.survey}


class State(NamedTuple):
    name: str
    error: str | None = None


@dataclass(frozen=True)
class Workspace:
    out: Path

    @property
    def folder(self) -> Path:
        return self.out.with_name(f"{self.out.name}.nltile")

    @property
    def ledgers(self) -> Path:
        return self.folder / "ledger"

    def scratch(self, manifest: Manifest) -> Path:
        work_dir = manifest.job.work_dir
        return Path(work_dir, f"nltile-{manifest.token}") if work_dir else self.folder / "scratch"

    def manifest(self) -> Manifest | None:
        path = self.folder / "manifest.json"
        if not path.exists():
            return None
        try:
            stored = json.loads(path.read_bytes())
            if stored.pop("format") <= FORMAT:
                typed = {
                    "job": Job(**stored["job"]),
                    "header": Header(**stored["header"]),
                    "window": tuple(stored["window"]),
                }
                return Manifest(**stored | typed)
        except (ValueError, TypeError, KeyError, AttributeError):
            raise InputError(f"{path} is damaged; start again with --overwrite.") from None
        raise InputError(f"{path} was written by a newer nltile; upgrade to open it.")

    def existing(self) -> Manifest:
        manifest = self.manifest()
        if manifest is None:
            raise InputError(f"There is no nltile job for {self.out}: its ledger would be in {self.folder}.")
        return manifest

    def save(self, manifest: Manifest) -> None:
        self._write("manifest.json", {"format": FORMAT} | asdict(manifest))

    def state(self) -> State:
        """As last recorded; a driver that was killed recorded nothing."""
        try:
            return State(**json.loads((self.folder / "state.json").read_bytes()))
        except (OSError, ValueError, TypeError):
            return State("interrupted")

    def set_state(self, name: str, error: str | None = None) -> None:
        self._write("state.json", State(name, error)._asdict())

    def status(self) -> dict[str, Any]:
        manifest, state = self.existing(), self.state()
        if state.name == "running" and not self._locked():
            state = State("interrupted")
        tiles = len(Grid(manifest.header.planes, manifest.header.box, manifest.tile))
        done = [
            int(Ledger(self.ledgers / f"{name}.log", tiles).recorded.sum())
            for name in round_names(manifest.rounds)
        ]
        return {
            "state": state.name,
            "tiles_done": sum(done),
            "tiles_total": tiles * len(done),
            "round": min(done.count(tiles) + 1, len(done)),
            "rounds": len(done),
            "error": state.error,
        }

    @contextmanager
    def lock(self) -> Iterator[None]:
        """Held by the one driver. The system releases it however the driver ends."""
        self.folder.mkdir(parents=True, exist_ok=True)
        try:
            held = FileLock(self.folder / "lock").acquire(timeout=1)  # `status` holds it for an instant
        except Timeout:
            raise InputError(f"Another nltile is already writing {self.out}.") from None
        with held:
            yield

    def clear(self) -> None:
        """Forget the job. The manifest goes first, so that no ledger outlives it in use."""
        (self.folder / "manifest.json").unlink(missing_ok=True)
        (self.folder / "state.json").unlink(missing_ok=True)
        for name in ("ledger", "scratch"):
            if (self.folder / name).exists():
                shutil.rmtree(self.folder / name)

    def tidy(self, manifest: Manifest) -> None:
        shutil.rmtree(self.scratch(manifest), ignore_errors=True)
        for path in self.folder.glob("export*"):
            path.unlink()

    def _locked(self) -> bool:
        try:
            with FileLock(self.folder / "lock", timeout=0):
                return False
        except OSError:  # held, or not ours to try
            return True

    def _write(self, name: str, content: dict[str, Any]) -> None:
        partial = self.folder / f"{name}.partial"
        with partial.open("w", encoding="utf-8") as file:
            json.dump(content, file, indent=2)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(self.folder / name)
