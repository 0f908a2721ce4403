"""Jobs as TOML. The keys are the public functions' arguments, with `input` for the image."""

import glob
from pathlib import Path
from typing import Any

from nltile.errors import InputError
from nltile.images.locations import is_pattern, is_url, place
from nltile.images.remote import store_of
from nltile.images.storage import exists
from nltile.job.common import Job
from nltile.job.options import Declared, Role
from nltile.job.tasks import JOBS
from nltile.operators.psf import is_named
from nltile.text import read_toml, require_known

FORMAT = 1


def to_toml(job: Job) -> str:
    import tomli_w

    defaults = {entry.name: entry.default for entry in job.declared()}
    values = job.settings() | job.given(Role.PLACE, Role.EXTRA)
    changed = {name: value for name, value in values.items() if value not in (defaults.get(name), {})}
    content = {"format": FORMAT, "task": job.task} | job.inputs | {"model": job.model} | changed
    if (source := job.inputs["input"]) and is_pattern(source) and not exists(place(source)):
        content["stack"] = True
    arrays = [name for name, location in job.inputs.items() if location is None]
    note = "".join(
        f"# The {name} was an array in a Python program; name a file for it here.\n" for name in arrays
    )
    return note + tomli_w.dumps({name: value for name, value in content.items() if value is not None})


def read_job_file(path: Path) -> tuple[type[Job], list[dict[str, Any]]]:
    """The kind of job, and its options for each input.

    Relative paths start at the file. "{name}" in a path stands for an input's name without its ending.
    With `stack`, what a pattern matches are the slices of one input.
    """
    content = read_toml(path)
    if content.pop("format", FORMAT) != FORMAT:
        raise InputError(f"{path} was written for a newer nltile; upgrade to run it.")
    kind = JOBS.get(str(content.pop("task", None)))
    keys = {
        entry.name: entry
        for possible in ([kind] if kind else JOBS.values())
        for entry in possible.declared()
        if entry.option.role not in (Role.SOURCE, Role.CALL)
    }
    require_known(path, content, ["task", "input", "stack", *keys])
    if kind is None:
        raise InputError(f"{path} must give a task: {', '.join(JOBS)}.")
    given = content.pop("input", None)
    patterns = [given] if isinstance(given, str) else given
    are_paths = isinstance(patterns, list) and all(isinstance(pattern, str) for pattern in patterns)
    if not are_paths or not isinstance(content.get("out"), str):
        raise InputError(f"{path} must give input, as a path, a glob or a list of them, and out, as a path.")
    if not isinstance(is_stack := content.pop("stack", False), bool):
        raise InputError(f"In {path}, stack must be true or false.")
    sources = [found for p in patterns for found in ([_absolute(path, p)] if is_stack else _matches(path, p))]
    jobs = [
        {kind.source_name(): source}
        | {key: _located(path, keys[key], value, source) for key, value in content.items()}
        for source in dict.fromkeys(sources)
    ]
    if len({job["out"] for job in jobs}) < len(jobs):
        raise InputError(
            f"In {path}, inputs would share an output; put {{name}} in out, and name them distinctly."
        )
    return kind, jobs


def _matches(path: Path, pattern: str) -> list[str]:
    location = _absolute(path, pattern)
    if not glob.has_magic(pattern) or exists(place(location)):
        return [location]
    if is_url(location):
        store, key = store_of(location)
        found = [store.unstrip_protocol(name) for name in store.glob(key)]
    else:
        names = glob.glob(str(Path(pattern).expanduser()), root_dir=path.parent, recursive=True)  # noqa: PTH207
        found = [_absolute(path, name) for name in names]
    found = [name for name in found if not name.endswith(".nltile")]
    if not found:
        raise InputError(f"No file matches {pattern} in {path}.")
    return sorted(found)


def _located(path: Path, entry: Declared, value: Any, source: str) -> Any:
    if entry.option.role is Role.SETTING or not isinstance(value, str):
        return value
    # "gaussian:1.6", "0:180" and "bicubic" are not paths.
    may_be_words = entry.option.role is Role.PSF or entry.name == "angles"
    if may_be_words and (is_named(value) or (":" in value and "/" not in value)):
        return value
    return _absolute(path, value.replace("{name}", Path(source).stem.removesuffix(".ome")))


def _absolute(path: Path, location: str) -> str:
    return location if is_url(location) else str(path.absolute().parent / Path(location).expanduser())
