"""Checks that keep a job from destroying anything. None of them writes."""

import os
import uuid
from collections.abc import Iterable
from pathlib import Path

from nltile.errors import InputError, cause
from nltile.images import storage
from nltile.images.formats import output_format
from nltile.images.header import Header
from nltile.images.locations import is_url, place
from nltile.run.aliases import is_within, may_be_output
from nltile.run.request import Request
from nltile.state.workspace import OWN_ENTRY, Workspace


def checked_workspace(request: Request, out: object, header: Header) -> Workspace:
    """For one of a request's outputs."""
    workspace = Workspace.beside(str(out))
    require_apart(workspace, request.locations)
    output_format(workspace.out).writing.require(header)
    require_writable(workspace.folder, str(workspace.out))
    names = storage.names_in(workspace.folder)
    if "manifest.json" not in names and not all(map(OWN_ENTRY.fullmatch, names)):
        raise InputError(f"{workspace.folder} is needed for the ledger, but holds other files; move it away.")
    if work_dir := request.job.work_dir:
        if any(is_within(work_dir, other) for other in (out, *request.locations)):
            raise InputError(f"The work directory {work_dir} must lie outside the input and the output.")
        require_writable(place(str(work_dir)), "the scratch files")
    return workspace


def require_apart(workspace: Workspace, inputs: Iterable[str]) -> None:
    out = workspace.out
    for source in inputs:
        if is_within(source, out) and is_within(out, source):
            raise InputError(f"The output {out} is the input; choose another name.")
        if is_within(source, out) or is_within(source, workspace.folder):
            raise InputError(f"The output {out} would replace the input {source}; choose another name.")
        if is_within(out, source):
            raise InputError(f"The output {out} is inside the input; choose another place.")


def require_no_alias(workspace: Workspace, inputs: Iterable[str]) -> None:
    """Before an existing output is replaced."""
    for source in inputs:
        if may_be_output(source, workspace):
            raise InputError(
                f"The output {workspace.out} has the same bytes as {source}, so it probably is the input; "
                "choose another name."
            )


def require_writable(folder: Path, purpose: str) -> None:
    if is_url(folder):
        try:
            storage.listing(folder / uuid.uuid4().hex)  # keys may be good for this prefix alone
        except InputError:
            raise
        except Exception as error:  # every store has its own
            raise InputError(f"Cannot write {purpose}: {cause(error)}.") from error
        return
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"Cannot write {purpose}: {nearest} is not a folder.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write {purpose}: {nearest} is not writable.")
