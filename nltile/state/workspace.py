"""The folder OUT.nltile beside an output: the job, its state, its ledgers and its scratch."""

from __future__ import annotations

import json
import re
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

from nltile.engine.rounds import round_names
from nltile.errors import InputError, cause
from nltile.images.header import Header
from nltile.images.locations import is_url, is_web, normalised, place
from nltile.images.storage import discard, names_in, read_bytes, remove, write_whole
from nltile.job.files import to_toml
from nltile.job.job import Job
from nltile.state.lease import Lease
from nltile.state.ledger import Ledger
from nltile.tiling.grid import Grid

FORMAT = 2  # of everything in the folder; format 1 lacks only fields that have defaults
OUTPUT_FORMAT = 1  # of the `nltile` attribute of an output
UNFINISHED = r"([.-][0-9a-f]{32})?"  # ends the name of a file while it is written
TEMPORARY = re.compile(rf"(export|probe){UNFINISHED}")
OWN_ENTRY = re.compile(
    rf"{TEMPORARY.pattern}|(manifest\.json|state\.json|job\.toml|job\.log|cancel){UNFINISHED}"
    r"|ledger|scratch|replaced|lock|driver\..*"
)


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

    @property
    def grid(self) -> Grid:
        return Grid(self.header.planes, self.header.box, self.tile)

    def provenance(self) -> dict[str, Any]:
        """What the output says of its making. It names no path."""
        return {"format": OUTPUT_FORMAT, "job": self.job.settings(), "survey": self.survey}


class State(NamedTuple):
    name: str
    error: str | None = None


@dataclass(frozen=True)
class Workspace:
    out: Path

    @staticmethod
    def beside(out: str) -> Workspace:
        location = normalised(out).removesuffix(".nltile")
        if is_web(location) or (is_url(location) and location.count("/") < 3) or not place(location).name:
            raise InputError(f"{out!r} cannot be an output: it must be a named path, or a key in a bucket.")
        return Workspace(place(location))

    @property
    def folder(self) -> Path:
        return self.out.with_name(f"{self.out.name}.nltile")

    @property
    def ledgers(self) -> Path:
        return self.folder / "ledger"

    @property
    def log(self) -> Path:
        return self.folder / "job.log"

    @property
    def lease(self) -> Lease:
        return Lease(self.folder)

    def scratch(self, manifest: Manifest) -> Path:
        work_dir = manifest.job.work_dir
        return place(work_dir) / f"nltile-{manifest.token}" if work_dir else self.folder / "scratch"

    def manifest(self) -> Manifest | None:
        path = self.folder / "manifest.json"
        try:
            stored = json.loads(read_bytes(path))
            if stored.pop("format") <= FORMAT:
                typed = {
                    "job": Job(**stored["job"]),
                    "header": Header(**stored["header"]),
                    "window": tuple(stored["window"]),
                }
                return Manifest(**stored | typed)
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (ValueError, TypeError, KeyError, AttributeError):
            raise InputError(f"{path} is damaged; start again with --overwrite.") from None
        raise InputError(f"{path} was written by a newer nltile; upgrade to open it.")

    def existing(self) -> Manifest:
        manifest = self.manifest()
        if manifest is None:
            raise InputError(f"There is no nltile job for {self.out}: its ledger would be in {self.folder}.")
        return manifest

    def save(self, manifest: Manifest) -> None:
        write_whole(self.folder / "job.toml", to_toml(manifest.job).encode(errors="backslashreplace"))
        self._write("manifest.json", {"format": FORMAT} | asdict(manifest))

    def state(self) -> State:
        """As last recorded; a driver that was killed recorded nothing."""
        try:
            return State(**json.loads(read_bytes(self.folder / "state.json")))
        except (FileNotFoundError, ValueError, TypeError):
            return State("interrupted")

    def set_state(self, name: str, error: str | None = None) -> None:
        self._write("state.json", State(name, error)._asdict())

    def round_ledgers(self, manifest: Manifest) -> list[Ledger]:
        return [Ledger(self.ledgers, name, len(manifest.grid)) for name in round_names(manifest.rounds)]

    def status(self) -> dict[str, Any]:
        # The driver first: one that ends in between has then left its final state.
        driver = self.lease.holder()
        manifest = self.manifest() if driver else self.existing()
        state = self.state()
        if state.name != "done" and (driver or state.name == "running"):
            state = State("running" if driver else "interrupted")
        tiles, done = (
            (len(manifest.grid), [int(ledger.recorded.sum()) for ledger in self.round_ledgers(manifest)])
            if manifest
            else (0, [0])
        )
        return {
            "state": state.name,
            "tiles_done": sum(done),
            "tiles_total": tiles * len(done),
            "round": min(done.count(tiles) + 1, len(done)),
            "rounds": len(done),
            "error": state.error,
            "driver": driver
            and {name: driver[name] for name in ("host", "pid", "beat", "queued", "kind") if name in driver},
        }

    @contextmanager
    def claimed(self, cancelled: threading.Event) -> Iterator[None]:
        """For the one driver. If no job comes of it, the folders that it made are removed again."""
        made = (
            []
            if is_url(self.folder)
            else [path for path in (self.folder, *self.folder.parents) if not path.exists()]
        )
        with ExitStack() as stack:
            stack.callback(self._remove_unused, made)
            try:
                stack.enter_context(self.lease.held(cancelled))
            except OSError as error:
                raise InputError(f"Cannot write {self.out}: {cause(error)}.") from error
            yield

    def clear(self) -> None:
        """Forget the job. The manifest goes first, so that no ledger outlives it in use."""
        for name in ("manifest.json", "state.json", "ledger", "scratch", "job.log"):
            remove(self.folder / name)

    def tidy(self, manifest: Manifest) -> None:
        discard(self.scratch(manifest))
        for name in filter(TEMPORARY.fullmatch, names_in(self.folder)):
            discard(self.folder / name)

    def _remove_unused(self, made: list[Path]) -> None:
        with suppress(OSError):
            for path in made:
                path.rmdir()  # which fails unless it is empty

    def _write(self, name: str, content: dict[str, Any]) -> None:
        write_whole(self.folder / name, json.dumps(content, indent=2).encode(), durable=True)
