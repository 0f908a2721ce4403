"""A cluster profile: what to ask a batch queue for."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, fields
from pathlib import Path

from nltile.errors import InputError
from nltile.launch.queues import QUEUES
from nltile.text import read_toml, require_known

KINDS = ("local", *QUEUES)
PLAIN = re.compile(r"[\w@%+=:,./~-]*")  # a directive's value is not shell text, and has no portable quoting
TYPE_NAMES = {int: "a whole number", float: "a number", str: "text in quotes", list: "a list"}
CLOCK = re.compile(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)")


@dataclass(frozen=True)
class Profile:
    kind: str = "local"
    cores: int = 1  # per job; each runs one worker process
    memory: str = ""  # per job; by default 2 GB a core
    max_jobs: int = 1
    walltime: str = "01:00:00"
    driver_walltime: str = "24:00:00"
    wait: float = 3600.0  # seconds without a worker before a job gives up
    queue: str = ""
    account: str = ""
    interface: str = ""
    python: str = ""
    shared_directory: str = "~/.cache/nltile/clusters"  # for keys and logs; the nodes must see it
    directives: list[str] = field(default_factory=list)
    prologue: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            kind = type(vars(Profile).get(name, []))
            if not (type(value) is kind or (kind is float and type(value) is int)):
                raise InputError(f"The profile's {name} must be {TYPE_NAMES[kind]}.")
        if self.kind not in KINDS:
            raise InputError(f"The profile's kind must be one of {', '.join(KINDS)}, not {self.kind!r}.")
        if min(self.cores, self.max_jobs, self.wait) <= 0:
            raise InputError("The profile's cores, max_jobs and wait must be above 0.")
        for name in ("queue", "account", "interface", "shared_directory"):
            if not PLAIN.fullmatch(vars(self)[name]):
                raise InputError(f"The profile's {name} may hold no spaces, quotes or shell characters.")
        if not all(isinstance(line, str) for line in self.directives + self.prologue):
            raise InputError("The profile's directives and prologue must be lists of text.")
        seconds(self.walltime), seconds(self.driver_walltime), self.memory_bytes

    @staticmethod
    def load(path: str) -> Profile:
        content = read_toml(Path(path))
        if content.pop("format", 1) != 1:
            raise InputError(f"{path} was written for a newer nltile; upgrade to use it.")
        require_known(path, content, [item.name for item in fields(Profile)])
        if "kind" not in content:
            raise InputError(f"{path} must give the kind of cluster: {', '.join(KINDS)}.")
        return Profile(**content)

    @property
    def memory_bytes(self) -> int:
        from dask.utils import parse_bytes

        try:
            return parse_bytes(self.memory) if self.memory else 2_000_000_000 * self.cores
        except ValueError:
            raise InputError(f"The profile's memory must be like '8GB', not {self.memory!r}.") from None


def seconds(clock: str) -> int:
    found = CLOCK.fullmatch(clock)
    parts = found.groups() if found else ()
    total = sum(int(part or 0) * unit for part, unit in zip(parts, (86_400, 3600, 60, 1), strict=False))
    if not total:
        raise InputError(f"A wall time must be like '02:30:00' or '1-12:00:00', not {clock!r}.")
    return total
