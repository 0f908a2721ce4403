"""Decide whether a request continues the job on record, starts afresh, or is refused."""

from typing import Any

from nltile.engine import guards
from nltile.engine.job import Job
from nltile.engine.output import Output
from nltile.engine.workspace import Manifest, Workspace
from nltile.errors import InputError
from nltile.images.locations import is_url, remove

Fingerprints = dict[str, dict[str, Any]]


def on_record(workspace: Workspace, overwrite: bool) -> Manifest | None:
    try:
        return workspace.manifest()
    except InputError:
        if overwrite:
            return None
        raise


def continues(
    workspace: Workspace, old: Manifest, job: Job, inputs: Fingerprints, *, overwrite: bool, repair: bool
) -> bool:
    out, output, finished = workspace.out, Output(workspace, old), workspace.state().name == "done"
    if not repair and not guards.occupied(out) and (finished or output.format == "zarr"):
        return False  # the user deleted the output
    if difference := _difference(old, job, inputs):
        if overwrite:
            return False
        raise InputError(f"{out} belongs to a different job ({difference}); pass --overwrite to start again.")
    if repair:
        return True
    if finished:
        if not overwrite and output.faults():
            raise InputError(f"{out} has changed since it was made; 'nltile resume' repairs it.")
        return not overwrite
    # Going on must replace nothing that was put there since.
    if output.format == "zarr":
        return guards.made_by(out, old)
    exported = any(workspace.ledgers.glob("export.*")) and not output.faults()
    return old.replaces or overwrite or exported or not guards.occupied(out)


def make_room(workspace: Workspace, old: Manifest | None) -> None:
    """A TIFF or PNG stays until its replacement is whole; a Zarr is written in place."""
    if old is not None:
        workspace.tidy(old)
    workspace.clear()
    out = workspace.out
    if out.suffix.lower() == ".zarr" and guards.occupied(out):
        # On a disk it is moved first, so that a kill leaves no half-deleted output.
        remove(out if is_url(out) else out.rename(workspace.folder / "scratch"))


def _difference(manifest: Manifest, job: Job, inputs: Fingerprints) -> str | None:
    """How a request differs from the job on record, as a phrase."""
    old, new = _flat(manifest.job), _flat(job)
    if job.tile == manifest.tile:
        old["tile"] = job.tile
    changes = [
        f"{name} was {_shown(old.get(name))}, now {_shown(new.get(name))}"
        for name in old | new
        if old.get(name) != new.get(name)
    ]
    for name, now in inputs.items():
        then = manifest.inputs.get(name, now)
        if then["image"] != now["image"]:
            changes.append(f"the {name} changed from {then['image']} to {now['image']}")
        elif then["content"] != now["content"]:
            changes.append(f"the {name} has changed")
    return "; ".join(changes) or None


def _flat(job: Job) -> dict[str, Any]:
    """Its settings under the names that users give them."""
    settings = job.settings()
    own, parameters = settings.pop("options"), settings.pop("parameters")
    return settings | dict.fromkeys(job.inputs, "an image") | own | parameters


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return " ".join(f"{name}={_shown(part)}" for name, part in value.items()) or "unset"
    return "unset" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)
