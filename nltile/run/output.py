"""From restored tiles to the file that was asked for: the pyramid, the export, and their checks."""

import json
import tempfile
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from nltile.engine.executors import Result
from nltile.engine.pyramid import level_stages
from nltile.engine.stages import Reading, Runner, Stage, find_damage
from nltile.engine.stores import Checked, Shards, WholeFile
from nltile.images.folder import PARTIAL, StoredFolder, checksum
from nltile.images.formats import ZARR, Format, loaded, output_format
from nltile.images.locations import is_url
from nltile.images.storage import move
from nltile.images.zarr_writer import Pyramid, ZarrLevel
from nltile.state.ledger import Ledger, writing_stage_name
from nltile.state.manifest import Manifest
from nltile.state.workspace import Workspace
from nltile.tiling.grid import Grid


@dataclass(frozen=True)
class Output:
    """Tiles are always written to a Zarr pyramid; for a TIFF or PNG that is scratch, exported at the end."""

    workspace: Workspace
    manifest: Manifest

    @property
    def format(self) -> Format:
        return output_format(self.workspace.out)

    @property
    def pyramid(self) -> Pyramid:
        manifest = self.manifest
        root = self.workspace.out if self.format is ZARR else self.workspace.scratch(manifest) / "image.zarr"
        layout = manifest.tile, manifest.depth, manifest.job.ome_version
        return Pyramid.of(
            ZarrLevel(StoredFolder(root), "0", manifest.header, *layout), self.format.name != "png"
        )

    def begin(self) -> None:
        """Describe the arrays. The metadata that makes them an image is written last."""
        self._put(self._metadata(finished=False))

    def complete(self, runner: Runner, writing: Stage) -> None:
        levels = level_stages(self.pyramid, writing)
        if self.format is ZARR:
            for stage in levels:
                runner.ensure(stage)
            self._put(self._metadata(finished=True))
            self.pyramid.folder.remove(PARTIAL)
            return
        staged = self._file(self.workspace.folder / "export")
        write = partial(
            getattr(loaded(self.format.writer, ""), f"write_{self.format.name}"),
            self.pyramid,
            name=self.workspace.out.name,
            check=runner.progress.check,
        )
        # It is one tile of any length, which a worker with a wall time might never finish.
        function = partial(export, write, staged.path)
        stage = Stage("export", staged, function, (Reading(levels[-1]),), copies=True, on_driver=True)
        ledger = runner.ledger(stage)
        if ledger.recorded.all() and not find_damage(self._file(self.workspace.out), ledger, ledger.recorded):
            return
        for level_stage in levels:
            runner.ensure(level_stage)
        runner.ensure(stage)
        move(staged.path, self.workspace.out)

    def faults(self) -> list[tuple[str, str]]:
        """Each part of the output that is not as it was written: its name, and what is wrong."""
        found: list[tuple[str, str]] = []
        if self.format is not ZARR:
            wrong = self._check("export", self._file(self.workspace.out))
            return [(self.workspace.out.name, fault) for fault in wrong.values()]
        for level in self.pyramid.levels:
            store = Shards(level)
            name = f"level-{level.path}" if level.path != "0" else writing_stage_name(self.manifest.rounds)
            for index, fault in self._check(name, store).items():
                found.append((store.name(store.grid[index]), fault))
        if self.workspace.state().name == "done":
            found += self._metadata_faults()
        return found

    def _metadata_faults(self) -> list[tuple[str, str]]:
        """Metadata need only parse: users add to it, and Zarr's releases format it differently."""
        found = []
        for key in self._metadata(finished=True):
            try:
                json.loads(bytes(self.pyramid.folder.get(key)))
            except (OSError, ValueError) as error:
                found.append((key, "missing" if isinstance(error, OSError) else "corrupt"))
        return found

    def _check(self, name: str, store: Checked) -> dict[int, str]:
        ledger = Ledger(self.workspace.ledgers, name, len(store.grid))
        found = find_damage(store, ledger, ledger.recorded)
        if self.workspace.state().name == "done":
            found |= dict.fromkeys(np.flatnonzero(~ledger.recorded).tolist(), "unrecorded")
        return found

    def _file(self, path: Path) -> WholeFile:
        box = self.manifest.header.box.at(0)
        return WholeFile(path, Grid(box, max(box.shape)))

    def _metadata(self, *, finished: bool) -> dict[str, bytes]:
        return self.pyramid.metadata(self.manifest.provenance(), self.manifest.window if finished else None)

    def _put(self, objects: dict[str, bytes]) -> None:
        for key, data in objects.items():
            self.pyramid.folder.put(key, data)


def export(write: Callable[..., None], path: Path, index: int) -> Result:
    """The writers need to seek, so a file bound for an object store is made on this machine's disk first."""
    unfinished = Path(
        tempfile.gettempdir() if is_url(path) else path.parent, f"{path.name}-{uuid.uuid4().hex}"
    )
    try:
        write(unfinished)
        with unfinished.open("rb") as file:
            value = checksum(iter(partial(file.read, 1 << 24), b""))
        move(unfinished, path)
    finally:
        unfinished.unlink(missing_ok=True)
    return Result(value)
