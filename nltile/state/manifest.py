"""All that was decided when a job began, and the reader of each format in which that was stored."""

from dataclasses import asdict, dataclass, field
from typing import Any

from nltile.images.header import Header
from nltile.job.common import Held, Job
from nltile.job.options import Role
from nltile.job.tasks import JOBS
from nltile.tiling.box import Halo
from nltile.tiling.grid import Grid

FORMAT = 7  # of everything in a job's folder
OUTPUT_FORMAT = 4  # of the `nltile` attribute of an output


@dataclass(frozen=True)
class Manifest:
    """A resume reuses it, and so gives the same bytes."""

    job: Job
    inputs: dict[str, dict[str, Any]]  # a fingerprint of each
    survey: dict[str, Any]
    header: Header  # of the output
    window: tuple[float, float]  # the range for viewers to show
    tile: int
    depth: int  # of a tile
    round_tiles: list[int]  # how many each round has; for a region they differ
    token: str  # names this job's scratch in a shared work directory
    replaces: bool  # whether it was allowed to replace an existing file
    labels: dict[str, Header] = field(default_factory=dict)  # of those that are carried over; from format 4
    halo: Halo | None = None  # only to be shown; from format 5

    @staticmethod
    def from_json(stored: dict[str, Any]) -> "Manifest":
        header = Header(**stored["header"])
        if stored.pop("format") < 3:  # tiles were one plane deep, and all rounds had the output's
            stored |= {"depth": 1, "round_tiles": [len(header.grid(stored["tile"]))] * stored.pop("rounds")}
        stored |= {"job": _job(stored["job"]), "header": header, "window": tuple(stored["window"])}
        labels = {name: Header(**fields) for name, fields in stored.pop("labels", {}).items()}
        halo = stored.pop("halo", None)
        return Manifest(**stored, labels=labels, halo=halo and Halo(*halo))

    def to_json(self) -> dict[str, Any]:
        job = self.job
        inputs = job.inputs
        places = {"source": inputs.pop("input"), "out": job.out, "work_dir": job.work_dir}
        stored = _settings(job) | places | {"inputs": inputs, "extras": job.extras}
        labels = {name: asdict(header) for name, header in self.labels.items()}
        return (
            {"format": FORMAT} | vars(self) | {"job": stored, "header": asdict(self.header), "labels": labels}
        )

    @property
    def grid(self) -> Grid:
        return self.header.grid(self.tile, self.depth)

    @property
    def rounds(self) -> int:
        return len(self.round_tiles)

    def provenance(self) -> dict[str, Any]:
        """What the output says of its making. It names no path."""
        return {"format": OUTPUT_FORMAT, "job": _settings(self.job), "survey": self.survey}


def _settings(job: Job) -> dict[str, Any]:
    """Those that all tasks share, and the task's own under "options"."""
    own = job.settings()
    shared = [entry.name for entry in Job.declared() if entry.option.role in (Role.SETTING, Role.FILE)]
    return {name: own.pop(name, None) for name in ("task", *shared)} | {"options": own}


def _job(stored: dict[str, Any]) -> Job:
    kind = JOBS[stored.pop("task")]
    inputs = {kind.source_name(): stored.pop("source")} | stored.pop("inputs")
    own = stored.pop("options") | stored.pop("extras")
    return kind.of(stored | own | {name: location or Held.ARRAY for name, location in inputs.items()})
