"""Jobs as TOML. The keys are the public functions' arguments, with `input` for the image."""

import glob
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any

from nltile.errors import InputError
from nltile.images.locations import is_url, place
from nltile.images.remote import store_of
from nltile.images.storage import exists
from nltile.job.job import EXTRAS, Job
from nltile.text import read_toml, require_known

FORMAT = 1
NESTED = ("source", "inputs", "options", "extras")  # fields whose content has keys of its own
SETTINGS = [field.name for field in fields(Job) if field.name not in NESTED]
PATHS = ("out", "work_dir", "mask", "psf", "result", "angles", "noise_model", *EXTRAS)
GLOB_CHARACTERS = "*?["


def to_toml(job: Job) -> str:
    import tomli_w

    defaults = {field.name: field.default for field in fields(Job) if field.default is not MISSING}
    settings = {
        name: getattr(job, name) for name in SETTINGS if getattr(job, name) not in (defaults.get(name), {})
    }
    content = (
        {"format": FORMAT, "task": job.task, "input": job.source, "model": job.model}
        | settings
        | job.inputs
        | job.extras
        | job.options
    )
    arrays = [name for name, location in ({"input": job.source} | job.inputs).items() if location is None]
    note = "".join(
        f"# The {name} was an array in a Python program; name a file for it here.\n" for name in arrays
    )
    return note + tomli_w.dumps({name: value for name, value in content.items() if value is not None})


def read_job_file(path: Path, own_keys: dict[str, list[str]]) -> tuple[str, list[dict[str, Any]]]:
    """The task, and the arguments for each input. `own_keys` has each task's options.

    Relative paths start at the file. "{name}" in a path stands for an input's name without its ending.
    """
    content = read_toml(path)
    if content.pop("format", FORMAT) != FORMAT:
        raise InputError(f"{path} was written for a newer nltile; upgrade to run it.")
    task = content.get("task")
    known = own_keys.get(task, []) if isinstance(task, str) else []
    require_known(
        path,
        content,
        ["input", *SETTINGS, *EXTRAS, *(known or [key for keys in own_keys.values() for key in keys])],
    )
    if not isinstance(task, str) or task not in own_keys:
        raise InputError(f"{path} must give a task: {', '.join(own_keys)}.")
    del content["task"]
    given = content.pop("input", None)
    patterns = [given] if isinstance(given, str) else given
    if (
        not isinstance(content.get("out"), str)
        or not isinstance(patterns, list)
        or not all(isinstance(p, str) for p in patterns)
    ):
        raise InputError(f"{path} must give input, as a path, a glob or a list of them, and out, as a path.")
    inputs = list(dict.fromkeys(found for pattern in patterns for found in _matches(path, pattern)))
    jobs = [
        {"image": source} | {key: _located(path, key, value, source) for key, value in content.items()}
        for source in inputs
    ]
    if len({job["out"] for job in jobs}) < len(jobs):
        raise InputError(
            f"In {path}, inputs would share an output; put {{name}} in out, and name them distinctly."
        )
    return task, jobs


def _matches(path: Path, pattern: str) -> list[str]:
    location = _absolute(path, pattern)
    if not any(character in pattern for character in GLOB_CHARACTERS) or exists(place(location)):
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


def _located(path: Path, key: str, value: Any, source: str) -> Any:
    # "gaussian:1.6", "0:180" and "bicubic" are not paths.
    if key not in PATHS or not isinstance(value, str) or (key in ("psf", "angles") and _is_inline(value)):
        return value
    return _absolute(path, value.replace("{name}", Path(source).stem.removesuffix(".ome")))


def _is_inline(value: str) -> bool:
    return value == "bicubic" or (":" in value and "/" not in value)


def _absolute(path: Path, location: str) -> str:
    return location if is_url(location) else str(path.absolute().parent / Path(location).expanduser())
