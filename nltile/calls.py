"""From the arguments of a call or a command to a job."""

import json
import os
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from nltile import driver
from nltile.engine.job import Job
from nltile.engine.workspace import Workspace
from nltile.errors import InputError, cause
from nltile.images.locations import normalised
from nltile.images.opening import stored_location
from nltile.launch.workers import GivenClient, ThisProcess
from nltile.noise.model import NoiseModel
from nltile.operators.psf import is_named
from nltile.progress import Progress
from nltile.recipes.request import Request

IMAGE_ARGUMENTS = ("image", "mask", "psf")


def open_request(task: str, arguments: dict[str, Any]) -> Request:
    """Arguments that are not fields of every job are the task's options. None means the default."""
    given = {name: value for name, value in arguments.items() if value is not None or name == "image"}
    arrays: dict[str, Any] = {}
    places: dict[str, str | None] = {}
    for name in IMAGE_ARGUMENTS:
        if name in given and not (name == "psf" and isinstance(given[name], str) and is_named(given[name])):
            value, key = given.pop(name), "input" if name == "image" else name
            location = value if isinstance(value, str | os.PathLike) else stored_location(value)
            arrays[key], places[key] = value, None if location is None else normalised(location)
    for name in given.keys() & {"out", "work_dir"}:
        if not isinstance(given[name], str | os.PathLike):
            raise InputError(f"{name} must be a path, not {type(given[name]).__name__}.")
        given[name] = normalised(given[name])
    if "noise_model" in given:
        given["noise_model"] = _noise_model(given["noise_model"])
    common = {field.name: given.pop(field.name) for field in fields(Job) if field.name in given}
    return Request.open(Job(task, places.pop("input"), inputs=places, options=given, **common), arrays)


def _noise_model(given: Any) -> dict[str, Any]:
    """From a mapping, a JSON file or an earlier output."""
    if isinstance(given, str | os.PathLike):
        path = Path(normalised(given))
        earlier = Workspace(path).manifest() if path.name else None
        try:
            given = earlier.survey["noise"] if earlier else json.loads(path.read_bytes())
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot read the noise model {path}: {cause(error)}.") from error
    return NoiseModel.from_json(
        given.get("noise_model", given) if isinstance(given, dict) else given
    ).to_json()


def run_call(task: str, arguments: dict[str, Any]) -> np.ndarray | Path:
    arguments = dict(arguments)
    client, overwrite, progress = (arguments.pop(name) for name in ("client", "overwrite", "progress"))
    request, workers = open_request(task, arguments), ThisProcess() if client is None else GivenClient(client)
    if request.job.out is None:
        return driver.run_in_memory(request, workers, Progress(progress))
    driver.run(request, workers, Progress(progress), overwrite=overwrite)
    return Path(request.job.out)
