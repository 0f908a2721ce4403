"""From the arguments of a call or a command to jobs."""

import json
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

from nltile.errors import InputError, cause
from nltile.images.lazy_arrays import stored_location
from nltile.images.locations import is_location, is_url, is_web, normalised, place
from nltile.images.storage import read_bytes
from nltile.job.job import EXTRAS, Job
from nltile.launch.workers import GivenClient, ThisProcess
from nltile.noise.model import NoiseModel
from nltile.operators.psf import FORMS, is_named
from nltile.progress import Progress
from nltile.run import stored as driver
from nltile.run.extras import run_all
from nltile.run.request import Request
from nltile.state.workspace import Workspace
from nltile.tasks import angles

IMAGE_ARGUMENTS = ("image", "mask", "psf", "result")


def build_job(task: str, arguments: dict[str, Any]) -> tuple[Job, dict[str, Any]]:
    """The job, and the inputs that are arrays.

    Arguments that are not fields of every job are the task's options.
    """
    given = {name: value for name, value in arguments.items() if value is not None or name == "image"}
    arrays: dict[str, Any] = {}
    places: dict[str, str | None] = {}
    for name in IMAGE_ARGUMENTS:
        if name in given and not (name == "psf" and isinstance(given[name], str) and is_named(given[name])):
            value, key = given.pop(name), "input" if name == "image" else name
            if (
                name == "psf"
                and isinstance(value, str)
                and not is_url(value)
                and not Path(value).expanduser().exists()
            ):
                raise InputError(f"The PSF {value} does not exist as a file, and is not like {FORMS}.")
            location = value if is_location(value) else stored_location(value)
            arrays[key], places[key] = value, None if location is None else normalised(location)
    extras = {name: _path(name, given.pop(name)) for name in EXTRAS if name in given}
    readers: dict[str, Callable[[Any], Any]] = {
        "out": lambda value: _path("out", value),
        "work_dir": lambda value: _path("work_dir", value),
        "noise_model": _noise_model,
        "angles": angles.listed,
        "sensing": str,
    }
    given |= {name: read(given[name]) for name, read in readers.items() if name in given}
    if task == "decompose":
        given.setdefault("model", "nltv")
    common = {field.name: given.pop(field.name) for field in fields(Job) if field.name in given}
    return Job(task, places.pop("input"), inputs=places, options=given, extras=extras, **common), arrays


def open_request(task: str, arguments: dict[str, Any]) -> Request:
    return Request.open(*build_job(task, arguments))


def run_call(task: str, arguments: dict[str, Any]) -> Any:
    """An array, or the path of the output."""
    arguments = dict(arguments)
    client, overwrite, progress = (arguments.pop(name) for name in ("client", "overwrite", "progress"))
    request, workers = open_request(task, arguments), ThisProcess() if client is None else GivenClient(client)
    if request.job.out is None:
        if request.job.extras:
            raise InputError(
                f"{next(iter(request.job.extras))} is written beside a stored result; pass out= too."
            )
        return driver.run_in_memory(request, workers, Progress(progress))
    run_all(request, workers, Progress(progress), overwrite=overwrite)
    return place(request.job.out)


def _path(name: str, value: Any) -> str:
    if not is_location(value):
        raise InputError(f"{name} must be a path, not {type(value).__name__}.")
    return normalised(value)


def _noise_model(given: Any) -> dict[str, Any]:
    """From a mapping, a JSON file or an earlier output."""
    if is_location(given):
        path = place(normalised(given))
        earlier = None if is_web(path) else Workspace.beside(str(path)).manifest()
        try:
            given = earlier.survey["noise"] if earlier else json.loads(read_bytes(path))
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot read the noise model {path}: {cause(error)}.") from error
    return NoiseModel.from_json(
        given.get("noise_model", given) if isinstance(given, dict) else given
    ).to_json()
