"""The folder OUT.nltile beside an output: the job, its state, its ledgers and its scratch."""

from __future__ import annotations

import json
import re
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from nltile.errors import InputError, cause
from nltile.images.locations import is_url, is_web, normalised, place
from nltile.images.storage import discard, names_in, read_bytes, remove, write_whole
from nltile.job.job_files import to_toml
from nltile.state.lease import Hold, Lease
from nltile.state.ledger import Ledger, round_names
from nltile.state.manifest import FORMAT, Manifest

UNFINISHED = r"([.-][0-9a-f]{32})?"  # ends the name of a file while it is written
TEMPORARY = re.compile(rf"(export|probe){UNFINISHED}")
OWN_ENTRY = re.compile(
    rf"{TEMPORARY.pattern}|(manifest\.json|state\.json|job\.toml|job\.log|cancel){UNFINISHED}"
    r"|ledger|scratch|replaced|lock|driver\..*"
)
SHOWN_OF_DRIVER = ("host", "pid", "beat", "queued", "kind", "cluster")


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
        return place(str(work_dir)) / f"nltile-{manifest.token}" if work_dir else self.folder / "scratch"

    def manifest(self) -> Manifest | None:
        path = self.folder / "manifest.json"
        try:
            stored = json.loads(read_bytes(path))
            if stored["format"] <= FORMAT:
                return Manifest.from_json(stored)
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
        self._write("manifest.json", manifest.to_json())

    def state(self) -> State:
        """As last recorded; a driver that was killed recorded nothing."""
        try:
            return State(**json.loads(read_bytes(self.folder / "state.json")))
        except (FileNotFoundError, ValueError, TypeError):
            return State("interrupted")

    def set_state(self, name: str, error: str | None = None) -> None:
        self._write("state.json", State(name, error)._asdict())

    def round_ledgers(self, manifest: Manifest) -> list[Ledger]:
        rounds = zip(round_names(manifest.rounds), manifest.round_tiles, strict=True)
        return [Ledger(self.ledgers, name, tiles) for name, tiles in rounds]

    def status(self) -> dict[str, Any]:
        # The driver first: one that ends in between has then left its final state.
        driver = self.lease.holder()
        manifest = self.manifest() if driver else self.existing()
        state = self.state()
        if state.name != "done" and (driver or state.name == "running"):
            state = State("running" if driver else "interrupted")
        rounds = [ledger.recorded for ledger in self.round_ledgers(manifest)] if manifest else []
        return {
            "state": state.name,
            "tiles_done": sum(int(recorded.sum()) for recorded in rounds),
            "tiles_total": sum(map(len, rounds)),
            "tile": manifest and manifest.tile,
            "depth": manifest and manifest.depth,
            "halos": manifest and manifest.halo,
            "round": 1 + sum(bool(recorded.all()) for recorded in rounds[:-1]),
            "rounds": max(len(rounds), 1),
            "error": state.error,
            "driver": driver and {name: driver[name] for name in SHOWN_OF_DRIVER if name in driver},
        }

    @contextmanager
    def claimed(self, cancelled: threading.Event) -> Iterator[Hold]:
        """For the one driver. If no job comes of it, the folders that it made are removed again."""
        folders = () if is_url(self.folder) else (self.folder, *self.folder.parents)
        made = [path for path in folders if not path.exists()]
        with ExitStack() as stack:
            stack.callback(self._remove_unused, made)
            try:
                hold = stack.enter_context(self.lease.held(cancelled))
            except OSError as error:
                raise InputError(f"Cannot write {self.out}: {cause(error)}.") from error
            yield hold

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
