"""Decide whether a request continues the job on record, starts afresh, or is refused."""

import math
from typing import Any

from nltile.errors import InputError, cause
from nltile.images.folder import StoredFolder
from nltile.images.formats import ZARR
from nltile.images.zarr_writer import root_attributes
from nltile.job.common import Job
from nltile.models.protocol import Form
from nltile.run import replacing
from nltile.run.output import Output
from nltile.state.manifest import Manifest
from nltile.state.workspace import Workspace
from nltile.tasks.inpaint import TEXTURE

Fingerprints = dict[str, dict[str, Any]]
IDENTIFYING = ("content", "chunks", "tags", "sample")


def on_record(workspace: Workspace, overwrite: bool) -> Manifest | None:
    try:
        return workspace.manifest()
    except InputError:
        if overwrite:
            return None
        raise


def continues(workspace: Workspace, old: Manifest, job: Job, inputs: Fingerprints, repair: bool) -> bool:
    out = workspace.out
    output = Output(workspace, old)
    finished = workspace.state().name == "done"
    if not repair and not replacing.occupied(out) and (finished or output.format is ZARR):
        return False  # the user deleted the output
    if difference := _difference(old, job, inputs):
        # --overwrite may be left over from the command that began the job.
        if not finished and not _difference(old, job, {}) and (lost := _lost_chunks(old, inputs)):
            raise InputError(
                f"{lost} since this job began; put them back, "
                f"or delete {workspace.folder} and pass --overwrite."
            )
        if job.overwrite:
            return False
        raise InputError(f"{out} belongs to a different job ({difference}); pass --overwrite to start again.")
    attributes = root_attributes(StoredFolder(out)) if output.format is ZARR else {}
    made_by_it = attributes.get("nltile", {}).get("survey") == old.survey
    if repair:
        if not made_by_it and replacing.is_image(out):
            raise InputError(
                f"{out} is no longer this job's output, so it will not be written to; move it away."
            )
        return True
    if finished:
        return not job.overwrite
    # Going on must replace nothing that was put there since.
    if output.format is ZARR:
        return made_by_it
    return old.replaces or job.overwrite or not replacing.occupied(out) or output.is_exported()


def was_made_from(old: Manifest, job: Job, inputs: Fingerprints) -> bool:
    """From these inputs, under these names."""
    return old.job.inputs == job.inputs and _difference(old, old.job, inputs) is None


def compared_by_sample(then: Fingerprints, now: Fingerprints) -> list[str]:
    """Return the inputs whose files were touched, and of which only a sample could be compared."""
    return [
        name for name in now if "sample" in now[name] and now[name]["listing"] != then[name].get("listing")
    ]


def make_room(workspace: Workspace, old: Manifest | None) -> None:
    """The old job goes after its output, so that it is still whole if that cannot be deleted."""
    replacing.remove_output(workspace)
    if old is not None:
        workspace.tidy(old)
    try:
        workspace.clear()
    except OSError as error:
        raise InputError(f"Cannot clear {workspace.folder}: {cause(error)}.") from error


def _difference(manifest: Manifest, job: Job, inputs: Fingerprints) -> str | None:
    """How a request differs from the job on record, as a phrase."""
    old, new = _flat(manifest.job), _flat(job)
    if job.tile == manifest.tile:
        old["tile"] = job.tile
    if new.get("planes") == Form.APART == manifest.survey.get("form", Form.APART):
        old["planes"] = new["planes"]
    if new.get("fill") == "smooth" and TEXTURE not in manifest.survey["learnt"]:
        old["fill"] = new["fill"]
    changes = [
        f"{name} was {_shown(old.get(name))}, now {_shown(new.get(name))}"
        for name in old | new
        if old.get(name) != new.get(name)
    ]
    for name, now in inputs.items():
        then = manifest.inputs.get(name, now)
        if then["image"] != now["image"]:
            changes.append(f"the {name} changed from {then['image']} to {now['image']}")
        elif any(then[key] != now[key] for key in IDENTIFYING if key in then and key in now):
            changes.append(f"the {name} has changed")
    return "; ".join(changes) or None


def _lost_chunks(manifest: Manifest, inputs: Fingerprints) -> str | None:
    for name, now in inputs.items():
        then = manifest.inputs.get(name, now)
        lost = now.get("absent", 0) - then.get("absent", math.inf)
        if then["image"] == now["image"] and lost > 0:
            return f"The {name} has lost {lost:,} of its chunks"
    return None


def _flat(job: Job) -> dict[str, Any]:
    """Its settings under the names that users give them."""
    settings = job.settings()
    parameters = settings.pop("parameters")
    # Jobs on record name series 0 where none was asked for. Another main image has another size.
    return {"series": 0} | settings | dict.fromkeys(job.inputs, "an image") | parameters


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return " ".join(f"{name}={_shown(part)}" for name, part in value.items()) or "unset"
    return "unset" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)
