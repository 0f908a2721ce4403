"""From restored tiles to the file that was asked for: the pyramid, the export, and their checks."""

import json
import tempfile
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from operator import itemgetter
from pathlib import Path

import numpy as np

from nltile.engine.checking import Checker
from nltile.engine.executors import Result, TileFunction
from nltile.engine.pyramid import level_stages
from nltile.engine.stages import Reading, Runner, Stage
from nltile.engine.stores import Checked, Shards, WholeFile
from nltile.images.fence import Fence
from nltile.images.folder import StoredFolder
from nltile.images.formats import ZARR, Format, output_format
from nltile.images.locations import is_url
from nltile.images.storage import move
from nltile.images.tiff.batches import TiffBatches
from nltile.images.writer import Export, Writer
from nltile.images.zarr_writer import Pyramid, ZarrLevel
from nltile.state.ledger import Ledger, writing_stage_name
from nltile.state.manifest import Manifest
from nltile.state.workspace import Workspace
from nltile.tiling.grid import Grid

# From a label's name and its largest level: where its tiles go, and what makes each.
Copying = Callable[[str, ZarrLevel], tuple[Shards, TileFunction]]


@dataclass(frozen=True)
class Output:
    """Tiles are always written to a Zarr pyramid; for a TIFF or PNG that is scratch, exported at the end."""

    workspace: Workspace
    manifest: Manifest
    fence: Fence | None = None  # for the driver that writes it

    @property
    def format(self) -> Format:
        return output_format(self.workspace.out)

    @property
    def pyramid(self) -> Pyramid:
        manifest = self.manifest
        root = self.workspace.out if self.format is ZARR else self.workspace.scratch(manifest) / "image.zarr"
        layout = manifest.tile, manifest.depth, manifest.job.ome_version
        # A TIFF is read plane by plane, and each of its levels has all planes.
        solid = self.format is ZARR and min(manifest.depth, manifest.header.sizes.get("z", 1)) > 1
        largest = ZarrLevel(StoredFolder(root, self.fence), "0", manifest.header, *layout, solid)
        return Pyramid.of(largest, self.format.writing.has_levels, manifest.labels)

    def begin(self) -> None:
        """Describe the arrays. The metadata that makes them an image is written last."""
        self._put(self._metadata(finished=False))

    def complete(self, runner: Runner, writing: Stage, copying: Copying) -> None:
        pyramid = self.pyramid
        levels = dict(zip(_paths(pyramid), level_stages(pyramid, writing), strict=True))
        for number, (name, label) in enumerate(pyramid.labels.items()):
            prefix = _label_prefix(number)
            first = Stage(f"{prefix}level-0", *copying(name, label.levels[0]), copies=True)
            levels |= zip(_paths(label), level_stages(label, first, prefix), strict=True)
        runner.copies = [stage for stage in levels.values() if stage.copies]
        if self.format is not ZARR:
            self._export(runner, levels)
            return
        for stage in levels.values():
            runner.ensure(stage)
        runner.confirm(levels.values())
        self._put(self._metadata(finished=True))

    def _export(self, runner: Runner, levels: dict[str, Stage]) -> None:
        """All workers compress. The file itself is one tile of any length, so it is left to the driver."""
        pyramid, workspace = self.pyramid, self.workspace
        writer = self.format.writing
        compressing = [
            Stage(
                f"compress-{n}",
                part,
                partial(write_batch, part),
                (Reading(levels[part.level.path], source=lambda core: core),),
                copies=True,
            )
            for n, part in enumerate(writer.batches(pyramid))
        ]
        staged = self._file(workspace.folder / "export")
        # A writer needs to seek, so a file bound for an object store is made on this machine's disk first.
        folder = tempfile.gettempdir() if is_url(staged.path) else workspace.folder
        checksums = [runner.ledger(stage).checksums for stage in compressing]
        unfinished = Path(folder, f"export-{self.manifest.token}")
        job = Export(pyramid, workspace.out.name, unfinished, checksums, runner.progress.check)
        reads = tuple(map(Reading, compressing or levels.values()))
        stage = Stage(
            "export", staged, partial(export, writer, job, staged.path), reads, copies=True, on_driver=True
        )
        ledger = runner.ledger(stage)
        in_place = self._file(workspace.out)
        if ledger.recorded.all() and not any(runner.checker.damage(in_place, ledger, ledger.recorded)):
            return
        runner.copies += [*compressing, stage]
        for earlier in [*levels.values(), *compressing]:
            runner.ensure(earlier)
        runner.confirm(levels.values())
        runner.ensure(stage)
        runner.confirm([stage])
        runner.require_hold()
        move(staged.path, workspace.out)

    def is_exported(self) -> bool:
        """Whether the file at the output's place is the one that this job made."""
        ledger = Ledger(self.workspace.ledgers, "export", 1)
        return bool(ledger.recorded.all()) and not self.faults()

    def faults(self) -> list[tuple[str, str]]:
        """Each part of the output that is not as it was written: its name, and what is wrong."""
        return [(name, fault) for _, name, fault in sorted(self._faults(Checker()), key=itemgetter(0))]

    def is_intact(self, checker: Checker) -> bool:
        """It looks no further than the first fault."""
        with closing(self._faults(checker)) as faults:
            return not any(faults)

    def _faults(self, checker: Checker) -> Generator[tuple[tuple[int, int], str, str], None, None]:
        """Each comes with its place in a list for people."""
        if self.format is not ZARR:
            for _, fault in self._check(checker, "export", self._file(self.workspace.out)):
                yield (0, 0), self.workspace.out.name, fault
            return
        pyramid = self.pyramid
        levels = {writing_stage_name(self.manifest.rounds): pyramid.levels[0]}
        levels |= {f"level-{n}": level for n, level in enumerate(pyramid.levels) if n}
        for number, label in enumerate(pyramid.labels.values()):
            levels |= {f"{_label_prefix(number)}level-{n}": level for n, level in enumerate(label.levels)}
        for number, (name, level) in enumerate(levels.items()):
            store = Shards(level)
            for index, fault in self._check(checker, name, store):
                yield (number, index), store.name(store.grid[index]), fault
        if self.workspace.state().name == "done":
            yield from (((len(levels), 0), key, fault) for key, fault in self._metadata_faults())

    def _metadata_faults(self) -> list[tuple[str, str]]:
        """Metadata need only parse: users add to it, and Zarr's releases format it differently."""
        found = []
        for key in self._metadata(finished=True):
            try:
                json.loads(bytes(self.pyramid.folder.get(key)))
            except (OSError, ValueError) as error:
                found.append((key, "missing" if isinstance(error, OSError) else "corrupt"))
        return found

    def _check(self, checker: Checker, name: str, store: Checked) -> Iterator[tuple[int, str]]:
        ledger = Ledger(self.workspace.ledgers, name, len(store.grid))
        yield from checker.damage(store, ledger, ledger.recorded)
        if self.workspace.state().name == "done":
            yield from ((index, "unrecorded") for index in np.flatnonzero(~ledger.recorded).tolist())

    def _file(self, path: Path) -> WholeFile:
        box = self.manifest.header.box.at(0)
        return WholeFile(path, Grid(box, max(box.shape)))

    def _metadata(self, *, finished: bool) -> dict[str, bytes]:
        return self.pyramid.metadata(self.manifest.provenance(), self.manifest.window if finished else None)

    def _put(self, objects: dict[str, bytes]) -> None:
        for key, data in objects.items():
            self.pyramid.folder.put(key, data)


def write_batch(batches: TiffBatches, index: int) -> Result:
    return Result(batches.write(batches.grid[index]))


def export(writer: Writer, job: Export, path: Path, index: int) -> Result:
    assert writer.export is not None
    value = writer.export(job)
    move(job.path, path)
    return Result(value)


def _paths(pyramid: Pyramid) -> list[str]:
    return [level.path for level in pyramid.levels]


def _label_prefix(number: int) -> str:
    """Of its stages. Its name is the user's text, which need not suit a ledger's file."""
    return f"label-{number}-"
