"""From restored tiles to the file that was asked for: the pyramid, the export, and their checks."""

from __future__ import annotations

import json
import tempfile
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from nltile.engine.rounds import writing_stage_name
from nltile.engine.stages import Runner, Stage, find_damage
from nltile.engine.stores import Checked, Shards, WholeFile
from nltile.engine.tiles import Result, reduce_tile
from nltile.errors import InputError
from nltile.images.folder import PARTIAL, StoredFolder, checksum
from nltile.images.header import Header
from nltile.images.locations import is_url
from nltile.images.png_writer import require_png, write_png
from nltile.images.storage import move
from nltile.images.tiff_writer import write_tiff
from nltile.images.zarr_writer import Pyramid
from nltile.state.ledger import Ledger
from nltile.state.workspace import Manifest, Workspace
from nltile.tiling.grid import Grid

FORMATS = {".zarr": "zarr", ".tif": "tiff", ".tiff": "tiff", ".png": "png"}
EXPORTERS = {"tiff": write_tiff, "png": write_png}


def output_format(out: Path, header: Header) -> str:
    kind = FORMATS.get(out.suffix.lower())
    if kind is None:
        raise InputError(f"The output {out} must end in .zarr, .tif or .png, which picks its format.")
    if kind == "png":
        require_png(header)
    return kind


@dataclass(frozen=True)
class Output:
    """Tiles are always written to a Zarr pyramid; for a TIFF or PNG that is scratch, exported at the end."""

    workspace: Workspace
    manifest: Manifest

    @property
    def format(self) -> str:
        return output_format(self.workspace.out, self.manifest.header)

    @property
    def pyramid(self) -> Pyramid:
        root = (
            self.workspace.out
            if self.format == "zarr"
            else self.workspace.scratch(self.manifest) / "image.zarr"
        )
        return Pyramid.of(
            StoredFolder(root),
            self.manifest.header,
            self.manifest.tile,
            self.manifest.job.ome_version,
            reduced=self.format != "png",
        )

    @property
    def shards(self) -> Shards:
        return Shards(self.pyramid.levels[0])

    def begin(self) -> None:
        """Describe the arrays. The metadata that makes them an image is written last."""
        self._put(self._metadata(finished=False))

    def complete(self, runner: Runner, writing: Stage) -> None:
        levels = [writing]
        for level in self.pyramid.levels[1:]:
            finer, coarser = Shards(self.pyramid.levels[len(levels) - 1]), Shards(level)
            reads = partial(_finer_tiles, coarser.grid, finer.grid)
            levels.append(
                Stage(
                    f"level-{level.path}",
                    coarser,
                    partial(reduce_tile, finer, coarser),
                    levels[-1],
                    reads,
                    copies=True,
                )
            )
        if self.format == "zarr":
            for stage in levels:
                runner.ensure(stage)
            self._put(self._metadata(finished=True))
            self.pyramid.folder.remove(PARTIAL)
            return
        staged = self._file(self.workspace.folder / "export")
        write = partial(
            EXPORTERS[self.format], self.pyramid, name=self.workspace.out.name, check=runner.progress.check
        )
        # It is one task of any length, which a worker with a wall time might never finish.
        stage = Stage(
            "export", staged, partial(export, write, staged.path), levels[-1], copies=True, on_driver=True
        )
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
        if self.format != "zarr":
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
        box = self.manifest.header.box
        return WholeFile(path, Grid(1, box, max(box.plane_shape)))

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


def _finer_tiles(coarser: Grid, finer: Grid, flags: np.ndarray) -> np.ndarray:
    _, rows, columns = finer.shape
    return flags.reshape(coarser.shape).repeat(2, axis=1).repeat(2, axis=2)[:, :rows, :columns].ravel()
