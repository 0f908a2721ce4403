"""From what a job was given to what it records: places for its images, and the content of its other files."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from nltile.errors import InputError, cause
from nltile.images.lazy_arrays import stored_location
from nltile.images.locations import is_location, is_url, is_web, normalised, place
from nltile.images.storage import read_bytes
from nltile.job.common import Held, Job
from nltile.job.options import Role
from nltile.noise.model import NoiseModel
from nltile.operators.psf import FORMS, is_named
from nltile.state.workspace import Workspace
from nltile.tasks import angles


def resolved(job: Job) -> tuple[Job, dict[str, Any]]:
    """The job as it is recorded, and the arrays that it was given, by the names of `Job.inputs`."""
    changes = {name: FILE_READERS[name](value) for name, value in job.given(Role.FILE).items()}
    source = job.source_name()
    arrays = {}
    for name, value in ({source: vars(job)[source]} | job.given(Role.IMAGE, Role.PSF)).items():
        if name in job.given(Role.PSF) and isinstance(value, str):
            if is_named(value):
                continue
            if not is_url(value) and not Path(value).expanduser().exists():
                raise InputError(f"The PSF {value} does not exist as a file, and is not like {FORMS}.")
        if value is not Held.ARRAY:
            location = value if is_location(value) else stored_location(value)
            changes[name] = Held.ARRAY if location is None else normalised(location)
            arrays["input" if name == source else name] = value
    return job.but(**changes), arrays


def _noise_model(given: Any) -> dict[str, Any]:
    """From a mapping, a JSON file or an earlier output."""
    if is_location(given):
        path = place(normalised(given))
        earlier = None if is_web(path) else Workspace.beside(str(path)).manifest()
        try:
            given = earlier.survey["noise"] if earlier else json.loads(read_bytes(path))
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot read the noise model {path}: {cause(error)}.") from error
    stored = given.get("noise_model", given) if isinstance(given, dict) else given
    return NoiseModel.from_json(stored).to_json()


FILE_READERS: dict[str, Callable[[Any], Any]] = {"noise_model": _noise_model, "angles": angles.listed}
